"""From the distributions that a user gives, of any kind, to checked stacks."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from ecf._checks import Array, as_finite, as_floats, has_symbols
from ecf._moments import points_with_moments
from ecf._scipy import (
    GENERATORS,
    MULTIVARIATE_NORMAL,
    Frozen,
    ScipyObject,
    is_frozen,
    is_of_newer_kind,
    parameters_of,
    stock_name,
)
from ecf.distributions import AnyDistribution, Discrete, Independent, Moments

from .kinds import (
    INVALID,
    DiscreteStack,
    FrozenStack,
    IndependentStack,
    MomentsStack,
    NewerStack,
    NormalStack,
    PointStack,
    Stack,
)

_KNOWN_CLASSES = (Discrete, Moments, Independent, MULTIVARIATE_NORMAL, *GENERATORS)


class Stacks(NamedTuple):
    """Some distributions, sorted into stacks."""

    stacks: list[Stack]
    stack: Array  # for each distribution, the place of its stack
    member: Array  # and its own place in that stack


def is_distribution(value: object) -> bool:
    """A class of distributions counts as one, so that it can be told what it lacks."""
    is_scipys = is_frozen(value) or is_of_newer_kind(value)
    return is_scipys or isinstance(value, (type, *_KNOWN_CLASSES))


def read_distributions(given: Sequence[AnyDistribution], names: Sequence[str]) -> Stacks:
    """Each distribution has a name for messages. One with array parameters stands for several."""
    own: dict[int, Stack] = {}  # a stack for each distinct object
    for distribution, name in zip(given, names):
        if id(distribution) not in own:
            own[id(distribution)] = _as_stack(distribution, name)
    by_kind: dict[Hashable, list[Stack]] = defaultdict(list)
    for stack in own.values():
        by_kind[stack.kind].append(stack)

    stacks: list[Stack] = []
    places: dict[int, Array] = {}
    for first, *others in by_kind.values():
        whole = first.joined(others) if others else first
        found = _split_by_ends(whole, stacks)
        stops = np.cumsum([len(stack) for stack in [first, *others]])
        places.update(zip(map(id, [first, *others]), np.split(found, stops[:-1])))
    stack_of, member_of = np.concatenate([places[id(own[id(F)])] for F in given]).T

    is_invalid = stack_of == INVALID
    if is_invalid.any():
        at = is_invalid.argmax()
        raise ValueError(f"the distribution at position {at} has invalid parameters")
    dimensions = np.array([stack.dimension for stack in stacks])[stack_of]
    differs = dimensions != dimensions[:1]
    if differs.any():
        at = differs.argmax()
        raise ValueError(f"distributions must have one dimension; position {at} differs")
    return Stacks(stacks=stacks, stack=stack_of, member=member_of)


def _split_by_ends(whole: Stack, stacks: list[Stack]) -> Array:
    """Add it to the stacks, in parts whose supports are alike and can be integrated together.

    This gives the stack and the place of each member, as (members, 2).
    """
    ends = whole.finite_ends()
    places = np.full((len(whole), 2), INVALID)
    for code in np.unique(ends[ends != INVALID]):
        chosen = np.flatnonzero(ends == code)
        places[chosen, 0] = len(stacks)
        places[chosen, 1] = np.arange(len(chosen))
        stacks.append(whole.take(chosen))
    return places


def _as_stack(given: AnyDistribution, name: str) -> Stack:
    _check_kind(given, name)
    if isinstance(given, Discrete):
        return DiscreteStack([given])
    if isinstance(given, Moments):
        _check_possible(given)
        return MomentsStack([given])
    if isinstance(given, Independent):
        return _of_independent(given, name)
    if isinstance(given, MULTIVARIATE_NORMAL):
        as_finite(given.mean, f"{name}: mean")
        return NormalStack([given])
    if isinstance(given, stats.Normal):  # so that its location is kept apart
        return _of_frozen(stats.norm(given.mean(), given.standard_deviation()), name)
    if is_of_newer_kind(given):
        return _of_newer(given, name)
    return _of_frozen(given if is_frozen(given) else Frozen(given, (), {}), name)


def _check_kind(given: AnyDistribution, name: str) -> None:
    lacks_shapes = isinstance(given, GENERATORS) and given.numargs and not hasattr(given, "xk")
    if isinstance(given, type) or lacks_shapes:
        examples = "stats.gamma(3) or stats.Normal(mu=0, sigma=1)"
        raise TypeError(f"{name} must be frozen: call it with its parameters, as in {examples}")
    if not is_distribution(given):
        raise TypeError(
            f"{name} must be a distribution: a frozen one of scipy's such as stats.gamma(3) or "
            "stats.multivariate_normal, ecf.Discrete, ecf.Moments or ecf.Independent; "
            f"got {given!r}"
        )


def _check_possible(given: Moments) -> None:
    _, central = given._numbers
    if not given._is_vector and not has_symbols(central):
        points_with_moments(central.astype(float).tolist())


def _of_frozen(frozen: ScipyObject, name: str) -> Stack:
    generator = frozen.dist
    parameters = parameters_of(frozen)
    if hasattr(generator, "xk"):  # rv_discrete(values=...)
        return _of_points(generator.xk, generator.pk, parameters["loc"], name)
    if stock_name(generator) == "poisson_binom":  # its one parameter is a vector
        chances = np.atleast_2d(as_floats(parameters["p"], f"{name}: p"))
        counts = np.arange(chances.shape[1] + 1)
        masses = np.array([generator.pmf(counts, p) for p in chances])
        return _of_points(counts, masses, parameters["loc"], name)
    if stock_name(generator) == "vonmises":  # its density repeats along the line
        generator = stats.vonmises_line

    arrays = [as_floats(value, f"{name}: {key}") for key, value in parameters.items()]
    _check_vectors([array.shape for array in arrays], name)
    table = np.array(np.broadcast_arrays(*arrays)).reshape(len(arrays), -1)
    return FrozenStack(generator=generator, shapes=table[:-2], loc=table[-2], scale=table[-1])


def _check_vectors(shapes: list[tuple[int, ...]], name: str) -> None:
    vectors = set(shapes) - {(), (1,)}
    if len(vectors) > 1 or any(len(shape) > 1 for shape in vectors):
        raise ValueError(f"{name} must have parameters that are numbers or vectors of one length")


def _of_points(points: Array, masses: Array, loc: object, name: str) -> Stack:
    """Finite distributions, with the points as they were given plus the location."""
    shifts = as_finite(loc, f"{name}: loc").reshape(-1, 1)
    masses = np.atleast_2d(masses).astype(float)
    if np.isnan(masses).any():
        raise ValueError(f"{name} has invalid parameters")
    _check_vectors([(len(shifts),), (len(masses),)], name)
    points, masses = np.broadcast_arrays(as_finite(points, f"{name}: values") + shifts, masses)
    if len(points) == 1:
        return DiscreteStack([Discrete(points[0], masses[0])])
    return PointStack(points=points, masses=masses)


def _of_newer(distribution: ScipyObject, name: str) -> Stack:
    medians = np.asarray(distribution.median())
    _check_vectors([medians.shape], name)
    return NewerStack(distribution=distribution, count=medians.size, places=np.arange(medians.size))


def _of_independent(given: Independent, name: str) -> Stack:
    parts: list[Stack] = []
    for k, component in enumerate(given.components):
        label = f"{name}: component {k}"
        if not is_distribution(component):
            parts += _of_fixed(component, label)
            continue
        part = _as_stack(component, label)
        if part.dimension > 1:
            raise ValueError(f"{label} must be a scalar distribution")
        if any(map(has_symbols, getattr(component, "_numbers", ()))):
            raise ValueError(
                f"{label} has symbols. Give the whole vector by Moments.from_cumulants instead, "
                "in which a fixed component has the variance 0."
            )
        parts.append(part)
    lengths = [len(part) for part in parts]
    if len(set(lengths) - {1}) > 1:
        raise ValueError(f"{name}: the components differ in length, {lengths}")
    members = np.arange(max(lengths))
    return IndependentStack([part.take(members % len(part)) for part in parts])


def _of_fixed(values: object, name: str) -> list[Stack]:
    """A stack of certain distributions for each column of some fixed values."""
    rows = np.atleast_1d(as_finite(values, name))
    certain = np.ones((len(rows), 1))
    columns = rows.reshape(len(rows), -1).T
    return [PointStack(points=column[:, None], masses=certain) for column in columns]


def labelled_parameters(given: ScipyObject, name: str) -> Iterator[tuple[str, object]]:
    """By name, the parameters that may run along the observations, and so may have an index."""
    if isinstance(given, Independent):
        for k, component in enumerate(given.components):
            yield from _labelled_in_component(component, f"{name}: component {k}")
    elif is_frozen(given):
        for key, value in parameters_of(given).items():
            yield f"{name}: {key}", value
    elif is_of_newer_kind(given):
        # It keeps what it was given, and a transformed one its source, in private only.
        # If these names change, a test of labelled parameters fails.
        for key, value in getattr(given, "_original_parameters", {}).items():
            yield f"{name}: {key}", value
        if hasattr(given, "_dist"):
            yield from labelled_parameters(given._dist, name)


def _labelled_in_component(component: ScipyObject, name: str) -> Iterator[tuple[str, object]]:
    if is_distribution(component):
        yield from labelled_parameters(component, name)
    elif hasattr(component, "iloc") and component.ndim == 2:
        yield name, component.iloc[:, 0]  # a frame's rows are observations, but not its columns
    else:
        yield name, component
