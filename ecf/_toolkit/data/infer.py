"""The front door for data."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import sympy

from ecf._toolkit.language.catalogue import name_of
from ecf._toolkit.language.columns import numbered
from ecf._toolkit.language.functionals import in_normal_form

from .analysis import analyse
from .read.frames import as_frame
from .read.reader import Reader
from .read.request import Request, read_request
from .read.samples import Sampler
from .read.survey import Roles
from .several import infer_several, is_several
from .show.result import Inference
from .show.table import InferenceOrTable


def infer(
    T: sympy.Expr | Sequence[sympy.Expr] | Mapping[Hashable, sympy.Expr],
    data: object,
    *,
    weights: object = None,
    weight_kind: str | None = None,
    strata: object = None,
    clusters: object = None,
    by: object = None,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    order: int = 3,
    axis: int = 0,
    nan_policy: str = "raise",
    bounds: tuple[float | None, float | None] | None = None,
) -> InferenceOrTable:
    """Estimate a functional from data, with an interval and p-values, and no resampling.

    Parameters
    ----------
    T : functional, or a dict, list or tuple of them
    data : array_like, a tuple of them, or a data frame
        For a T that names columns, as in ``X["pay"]``: a pandas or polars frame, a pyarrow
        table or a dict of columns. For a T in ``X[0]``, ``X[1]``, ...: a frame, a tuple of
        paired arrays, or an array with the components on its last axis. Any other axes hold
        independent problems, as do the columns of a frame for a T in plain ``X``.
    weights : array_like or the name of a column, optional
        One for each observation, or an array of the shape of the data.
    weight_kind : {"fixed", "sampling", "frequency"}, optional
        Fixed weights were chosen in advance, and the observations may differ in spread.
        Sampling weights are random with the observation, as survey and importance weights
        are. Frequency weights are counts of repeated rows. Left out, it means "fixed", with a
        warning if "sampling" would give a materially different answer.
    strata : array_like, the name of a column or a list of names, optional
        A label for each observation. The size of each stratum is taken as fixed.
    clusters : array_like, the name of a column or a list of names, optional
        Rows with the same label may depend on one another. A label that recurs in two strata
        is two clusters, unless T names strata: then it is one cluster with rows in both.
    by : array_like, the name of a column or a list of names, optional
        Estimate T in each group. A group is a domain: the other rows stay in their strata and
        clusters, so with those it differs from passing the group's rows alone.
    confidence_level : float, optional
    alternative : {"two-sided", "less", "greater"}, optional
        As in scipy.stats: "less" gives an upper limit, and "greater" a lower one.
    order : int, optional
        1 is the normal interval. The limit is 4, or 3 for a kernel. Above 1, rates get a score
        interval, and other statistics of signs and ranks order 2, which covers better for them.
    axis : int, optional
        The axis along which the observations lie.
    nan_policy : {"raise", "omit"}, optional
        "omit" drops a row, with its weight, where any of its values is missing.
    bounds : (float, float), optional
        The range of T. By default it is read from T's form. A limit outside it is moved to it,
        with a warning. None leaves an end open.

    Returns
    -------
    Inference or InferenceTable
        A table if T is several or `by` is given. There, and in a batch, what cannot be
        estimated is NaN, with one warning for it all.

    Notes
    -----
    From order 2 on, the method is our own, and some of its constants are calibrated. A side of the
    interval is shorter than the t interval's (Student's, Welch's, HC3) only when the sample gives
    evidence that it should be. The limits for a monotone function of T are that function of T's.
    Data cannot tell unequal means from spread: if the observations' means differ and no strata
    say so, the interval is conservative.

    The range of T sets the scale of the interval. It is read from T's form for non-negative
    quantities, probabilities, correlations, the kurtosis and the Gini index; `bounds` only clips.
    Two forms that are equal only by algebra inside E, such as ``E(B - A) / E(A)`` and
    ``E(B) / E(A) - 1``, may get different scales, and so somewhat different intervals.

    A proportion gets a score interval, as does a comparison of proportions in separate strata.
    Paired proportions, and a rate written as a ratio of two means, are treated as other statistics
    are. They are refused if there are no events, and so is an area under the ROC curve of 1.

    Every stratum needs two rows, or two clusters; merge a smaller one with a similar stratum.
    Several columns given as `clusters` make one label, which is not two-way clustering.

    One statistic cannot use both column names and column numbers, and a lazy frame must be
    collected first. An infinite value gives NaN for its own statistic or group, but is an error in
    an array of separate samples. With more than 50 groups, one warning may cover several, and only
    the first five failures are explained.

    Examples
    --------
    >>> import ecf, sympy
    >>> hours = [3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487]
    >>> result = ecf.infer(ecf.mean, hours)
    >>> print(round(result.estimate, 2), round(result.standard_error, 2))
    108.08 37.65
    >>> low, high = result.confidence_interval
    >>> print(round(result.pvalue(high), 9))
    0.05

    Several statistics of a frame, by group:

    >>> from ecf import E, X
    >>> frame = {"hours": hours, "plane": ["a", "b"] * 6}
    >>> statistics = {"mean": E(X["hours"]), "log": E(sympy.log(X["hours"]))}
    >>> table = ecf.infer(statistics, frame, by="plane", order=1)
    >>> print(round(table["mean", "b"].estimate, 2))
    137.17
    """
    frame = as_frame(data)
    roles = Roles(frame, weight_kind, nan_policy, weights, strata=strata, clusters=clusters, by=by)
    request = read_request(roles, order, confidence_level, alternative, bounds)
    with np.errstate(all="ignore"):
        reader = Reader(data, frame, roles, axis)
        if by is not None or is_several(T):
            return infer_several(T, reader, request)
        return _infer_one(T, reader, request)


def _infer_one(T: sympy.Expr, reader: Reader, request: Request) -> Inference:
    statistic = in_normal_form(T, columns_allowed=True)
    functional = numbered(statistic)
    values = reader.values(functional)
    sample = Sampler(functional.T, values).whole()
    if values.problems is not None or values.are_amounts:
        request = request._replace(problems=values.problems, are_amounts=values.are_amounts)
    if not functional.names and not functional.texts:
        return analyse(statistic, sample, request)
    with functional.in_users_terms():
        return analyse(functional.T, sample, request._replace(label=name_of(statistic)))
