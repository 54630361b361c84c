"""The joint distribution of several statistics of one sample.

The engine expands one statistic at a time, and that is enough. The r-th cumulant of a combination
t . T is a polynomial of degree r in t, a *form*, whose coefficients are the joint cumulants. For
two statistics, a_21 of t . T is V_11 t_1**2 + 2 V_12 t_1 t_2 + V_22 t_2**2, and three directions t
determine it. The forms are all that `ecf.multivariate` needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.polys.rings import PolyElement, ring

from ecf import multivariate
from ecf._checks import Array, as_count
from ecf._expressions import DependsOnDesign
from ecf._moments import Powers
from ecf._toolkit.distributions.integration import Fitted, expand_at
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.language.functionals import in_normal_form
from ecf.cumulants import FLAT, Key
from ecf.designs import Design
from ecf.multivariate import JointDistribution

from .arrays import as_design, for_engine, layout_of
from .coefficients import is_for_engine
from .contracted import found_at, unscaled
from .lattices import warn_of_lattices
from .weights import LargestShare, largest_share, warn_of_dominance

# At these limits the engine already runs in 126 directions.
MAX_FUNCTIONALS = 6
MAX_JOINT_ORDER = 3


def _exponents(q: int, degree: int) -> Array:
    """The monomials of a degree in q variables, as (monomials, variables)."""
    choices = combinations_with_replacement(range(q), degree)
    return np.array([np.bincount(choice, minlength=q) for choice in choices])


def _forms(fits: Sequence[Fitted], scale: Array, order: int, n: int) -> dict[Key, PolyElement]:
    """For each (r, j), a_rj / n**j of the combination t . T / scale, as a polynomial in t."""
    q = len(scale)
    directions = _exponents(q, order + 1) / (order + 1)  # enough for the highest degree
    results = []
    for direction in directions:
        found, _ = found_at(fits, order, direction / scale)
        results.append(unscaled(found))
    polynomials, *_ = ring(f"t:{q}", sympy.RR)
    forms = {}
    for r, j in results[0].keys() - {(1, 0)}:
        along = [a[r, j] / n**j for a in results]
        forms[r, j] = polynomials(_form_through(directions, along, degree=r))
    return forms


def _form_through(directions: Array, values: list[float], degree: int) -> dict[Powers, float]:
    """The coefficients of the form that has these values in these directions."""
    exponents = _exponents(directions.shape[1], degree)
    monomials = np.prod(directions[:, None] ** exponents, 2)  # (directions, monomials)
    solution, *_ = np.linalg.lstsq(monomials, values, rcond=None)
    return dict(zip(map(tuple, exponents.tolist()), solution.tolist()))


def joint_expansion(
    functionals: Sequence[sympy.Expr],
    design: Design,
    order: int = 3,
    *,
    weights: Sequence[ArrayLike | None] | None = None,
) -> JointDistribution:
    """The paper's multivariate Edgeworth series for several statistics of one sample.

    This does all that `ecf.multivariate.joint_expansion` does. For up to 6 statistics and to
    order 3 it is faster, and also takes roots and kernels.

    Parameters
    ----------
    functionals : list of functionals
    design : Design
    order : int, optional
    weights : list, optional
        A weight vector for each functional, or None in its place for the design's own.

    Returns
    -------
    JointDistribution

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> both = ecf.joint_expansion([ecf.mean, ecf.variance], ecf.Design(stats.expon(), n=100))
    >>> both.covariance.round(6)
    array([[0.01, 0.02],
           [0.02, 0.08]])
    """
    Ts = multivariate.as_functionals(functionals)
    is_large = len(Ts) > MAX_FUNCTIONALS or as_count(order, "order") > MAX_JOINT_ORDER
    if not any(is_for_engine(T, design, is_past_its_limit=is_large) for T in Ts):
        return multivariate.joint_expansion(Ts, design, order, weights=weights)
    Ts, layout = _laid_out(Ts, design, weights)
    joint, _ = _by_engine(Ts, layout, order)
    return joint


def joint_distribution(
    functionals: Sequence[sympy.Expr],
    design: Design,
    order: int = 3,
    *,
    weights: Sequence[ArrayLike | None] | None = None,
) -> JointDistribution:
    """`joint_expansion`, with a warning if a lattice or a dominant observation makes it doubtful.

    Parameters
    ----------
    functionals : list of functionals
        At most 6.
    design : Design
    order : int, optional
        At most 3.
    weights : list, optional
        A weight vector for each functional, or None in its place for the design's own.

    Returns
    -------
    JointDistribution

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> design = ecf.Design(stats.gamma(3), n=20)
    >>> late = ecf.chernoff_zacks_weights(20)
    >>> both = ecf.joint_distribution([ecf.mean, ecf.mean], design, weights=[late, late[::-1]])
    >>> print(round(both.cdf([3, 3]), 3))
    0.363
    """
    Ts, layout = _laid_out(multivariate.as_functionals(functionals), design, weights)
    joint, largest = _by_engine(Ts, layout, order)
    warn_of_dominance(largest)
    warn_of_lattices(sympy.Tuple(*Ts), layout)
    return joint


def _laid_out(
    functionals: list[sympy.Expr], design: Design, weights: Sequence[ArrayLike | None] | None
) -> tuple[list[sympy.Expr], Layout]:
    """The functionals and the design for the engine. Functional k has the k-th weight vector."""
    if weights is None:
        return [for_engine(T, design) for T in functionals], layout_of(design)
    vectors = multivariate.weight_vectors(weights, as_design(design), len(functionals))
    Ts = []
    for k, (functional, w) in enumerate(zip(functionals, vectors)):
        T = in_normal_form(functional)
        if T.has(DependsOnDesign):  # it is written out with the weights themselves
            T = multivariate.reweighted(T, tuple(w))
        Ts.append(multivariate.reweighted(for_engine(T, design), k))
    return Ts, layout_of(design, vectors)


def _by_engine(
    Ts: list[sympy.Expr], layout: Layout, order: int
) -> tuple[JointDistribution, LargestShare]:
    """The series, and the largest share of an observation in the variance of any statistic."""
    q = as_count(len(Ts), "the number of functionals", 1, MAX_FUNCTIONALS)
    order = as_count(order, "order", 1, MAX_JOINT_ORDER)
    n = len(layout.codes)
    fits = expand_at(layout, tuple(Ts), order)
    margins = [found_at(fits, 1, mix, n)[0] for mix in np.eye(q).tolist()]
    for k, found in enumerate(margins):
        if found.is_flat[0]:
            raise ValueError(f"functionals[{k}]: {FLAT}")
    centre = np.array([(found.a[1, 0] * found.scale)[0] for found in margins])
    scale = np.array([(np.sqrt(found.a[2, 1] / n) * found.scale)[0] for found in margins])
    joint = JointDistribution(centre, scale, _forms(fits, scale, order, n), order, n)
    return joint, max(largest_share(found, fits[0], n) for found in margins)
