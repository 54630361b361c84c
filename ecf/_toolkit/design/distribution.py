"""The distribution of a statistic under a design: expanded, convolved or simulated.

An expansion's error falls as n grows, and a simulation's cost rises. So the default expands where
that is good enough, and otherwise simulates, if the budget makes that the more accurate.
"""

from __future__ import annotations

import numpy as np
import sympy

from ecf._checks import as_choice, as_count, held_warnings, quietly, warn
from ecf._expressions import in_plain_functions
from ecf._toolkit.distributions.integration import value_at_F
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.engine.contraction import MAX_ORDER
from ecf._toolkit.language.catalogue import name_of
from ecf._toolkit.series.cornish_fisher import GivenBounds, checked_bounds, of_order
from ecf._toolkit.series.kinds import POINT, Approximation, Placement
from ecf._toolkit.series.pearson import BEST_ORDER
from ecf._toolkit.series.result import Distribution
from ecf.cumulants import Coefficients, order_of
from ecf.designs import Design
from ecf.series import Series, Terms

from .approximation import Problem, range_under
from .arrays import for_engine, has_points, layout_of
from .expanded import PAPER_ORDER, Expanded, NoVariation, fullest, to_order
from .lattices import warn_of_lattices
from .of_sums import as_sums
from .simulated import FEWEST_SAMPLES, MOST_SIZE, Simulation
from .simulation import with_true_values
from .weights import warn_of_dominance


@quietly()
def distribution(
    T: sympy.Expr,
    design: Design,
    order: int | None = None,
    *,
    method: str = "auto",
    bounds: GivenBounds | None = None,
    size: int | None = None,
    rng: int | np.random.Generator | None = None,
) -> Distribution:
    """The distribution of the statistic T(F-hat) under a design.

    Parameters
    ----------
    T : functional
    design : Design
    order : int, optional
        Given, the result is the paper's Cornish-Fisher distribution: 1 is the normal, and the
        paper stops at 3. Its error is O(n**(-order/2)). The limit is 8, or 4 for a kernel.
        It never simulates. Its `error` is its distance from the default expansion, plus that
        expansion's own error.

        Left out, the result is our own approximation, chosen by `method`. Its `series` and
        `coefficients` are the paper's, to order 3 or as far as the moments allow.
    method : {"auto", "expansion", "simulation"}, optional
        "expansion" fits a Pearson distribution to the cumulants, summed to order 5, or convolves
        a sum of independent terms. It never simulates, so it varies smoothly with the design.

        "simulation" takes up to 100,000 samples within a budget of 30 million variates, which is
        a second or two. It overspends rather than take under 10,000, up to 30 times. It needs
        no normal limit, nor a smooth T, nor any moment.

        "auto" expands if the estimated error is at most 0.01, and a small pilot simulation does
        not disprove that. Otherwise it simulates, if the design can be simulated and the budget
        makes that the more accurate. It also simulates a T that does not vary to first order.
    bounds : (low, high), optional
        The range of the statistic, with None for no end. By default it is read from the form
        of T and the supports of the observations.
    size : int, optional
        The number of samples, from 500 to 10 million, in place of the budget. Their `error` is
        about 1.5 / sqrt(size), and they reach a tail of 10 / size. So "auto" then simulates unless
        the expansion's error is under 10 / size as well. A long run shows its progress.
    rng : int or numpy.random.Generator, optional
        For the samples. By default the seed is fixed, so every call gives the same answer.

    Returns
    -------
    Distribution
        Its `method` says how it was made, and its `error` how far its cdf may be out.

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> d = ecf.distribution(ecf.variance, ecf.Design(stats.norm(), n=20))
    >>> print(round(d.ppf(0.975), 3), round(stats.chi2(19).ppf(0.975) / 20, 3))
    1.643 1.643
    >>> print(d.method, round(d.error, 3))
    Pearson fit, cumulants to order 5 on its own scale 0.002
    >>> d = ecf.distribution(ecf.variance, ecf.Design(stats.lognorm(1), n=20))
    >>> print(d.method, round(d.error, 3))
    simulation of 100,000 samples 0.005
    """
    T = for_engine(T, design)
    method = as_choice(method, "method", ("auto", "expansion", "simulation"))
    title = f"of {name_of(T)} at n={design.n}"
    if order is not None:
        order = as_count(order, "order", 1, MAX_ORDER)
    _check_options(order, method, has_options=size is not None or rng is not None)
    simulation = _simulation(T, design, size, rng)
    layout = simulation.layout

    # The result shows one set of coefficients, and may be made or judged by a fuller one.
    if order is None:
        try:
            best, doubts = fullest(T, design)
        except ValueError as refusal:
            found = _without_expansion(simulation, method, bounds, refusal)
            return Distribution(found, None, None, design.n, title)
        shown = best
        terms = min(best.order, PAPER_ORDER)
    else:
        terms = order
        shown = to_order(T, design, terms)
        best = _fuller_than(shown, T, design)
        doubts = []
    polynomials = Terms.of(shown.scaled, terms)

    with held_warnings():  # the coefficients have told of any trouble with the integrals
        problem = Problem(simulation.T, design, layout, best)
        ends = problem.range() if bounds is None else checked_bounds(bounds, shown.centre)
        place = Placement(centre=shown.centre, sd=shown.sd, bounds=ends)
        if order is None:
            found = _by_method(method, problem, simulation, place)
        else:
            found = of_order(polynomials.g, place, problem.by_expansion(ends))
        found = found._replace(finite_moments=problem.finite_moments())
    if order is not None and found.error > POINT / 10:
        warn_of_dominance(shown.largest)
    if order is not None and order > 1 and layout is not None:
        warn_of_lattices(simulation.T, layout)
    for doubt in doubts:
        warn(doubt)
    series = Series(centre=shown.centre, scale=shown.sd, terms=polynomials, n=design.n)
    return Distribution(found, series, _up_to(terms, shown), design.n, title)


def _check_options(order: int | None, method: str, has_options: bool) -> None:
    """`has_options` says whether any of those for a simulation were given."""
    if order is not None and method == "simulation":
        raise ValueError('an order never simulates: leave out either it or method="simulation"')
    if has_options and (order is not None or method == "expansion"):
        which = 'method="expansion"' if order is None else "an order"
        raise ValueError(f"size and rng are for a simulation, and {which} never simulates")


def _simulation(
    T: sympy.Expr, design: Design, size: int | None, rng: int | np.random.Generator | None
) -> Simulation:
    """The one that may be needed. Its T is in plain functions, with any true values found."""
    if size is not None:
        size = as_count(size, "size", FEWEST_SAMPLES, MOST_SIZE)
    try:
        generator = np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError) as fault:
        rule = "rng must be a numpy Generator, or a whole number that is not negative"
        raise type(fault)(f"{rule}; got {rng!r}") from None
    layout = layout_of(design) if has_points(design) else None
    if layout is not None:
        layout.check([T])
        with held_warnings():  # the coefficients will tell of any trouble with the integrals
            T = with_true_values(T, layout)
    simulation = Simulation(in_plain_functions(T), design, layout, size, generator)
    if size is not None:
        simulation.check_possible()
    return simulation


def _by_method(
    method: str, problem: Problem, simulation: Simulation, place: Placement
) -> Approximation:
    if method == "simulation":
        return simulation.distribution(place)
    expansion = problem.by_expansion(place.bounds)
    if method == "expansion":
        return expansion
    if not problem.is_linear:
        expansion = simulation.piloted(expansion)
    return simulation.instead_of(expansion)


def _without_expansion(
    simulation: Simulation, method: str, bounds: GivenBounds | None, refusal: ValueError
) -> Approximation:
    """A simulation if one was asked for, or if T is smooth and only lacks a first-order term."""
    T = simulation.T
    layout = simulation.layout
    if layout is None or simulation.cost == np.inf:
        raise refusal from None
    if bounds is None:
        ends = range_under(T, layout, as_sums(T, layout))
    else:
        ends = checked_bounds(bounds, centre=np.nan)
    place = Placement(centre=np.nan, sd=np.inf, bounds=ends)
    if method == "simulation" or simulation.size is not None:
        return simulation.distribution(place)
    if method == "auto" and isinstance(refusal, NoVariation) and simulation.is_affordable:
        found = simulation.distribution(place, FEWEST_SAMPLES)
        if not _is_constant(found, T, layout):
            return found
    reason = str(refusal).removesuffix(".")
    raise ValueError(f'{reason}. method="simulation" needs no expansion.') from None


def _is_constant(found: Approximation, T: sympy.Expr, layout: Layout) -> bool:
    """Whether the draws vary by no more than the rounding of T's terms."""
    spread = np.ptp(found.dist.quantile(np.array([-found.reach, found.reach])))
    terms = [term for term in sympy.Add.make_args(T) if not term.is_number]
    with held_warnings():
        return spread <= 1e-13 * sum(abs(value_at_F(layout, term)) for term in terms)


def _fuller_than(given: Expanded, T: sympy.Expr, design: Design) -> Expanded:
    """Coefficients of a higher order by which to judge these, or these if there are none."""
    if given.order >= BEST_ORDER:
        return given
    try:
        fuller, _ = fullest(T, design)
    except ValueError:
        return given
    return fuller if fuller.order > given.order else given


def _up_to(order: int, found: Expanded) -> Coefficients:
    a = {key: value for key, value in found.a.items() if order_of(*key) <= order}
    if found.quadrature_error is None:
        return Coefficients(a, order)
    return Coefficients(a, order, {key: found.quadrature_error[key] for key in a})
