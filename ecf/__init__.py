"""Edgeworth-Cornish-Fisher expansions for smooth functionals of weighted, unlike observations.

Write a statistic with `E` and `X`, or take one from the catalogue. With known laws, pass it and a
`Design` to `distribution` or `coefficients`. With data, pass it to `infer`.
"""

from . import _plots  # noqa: F401 (registers the plots)
from ._brackets import Brackets
from ._catalogue import (
    central_moment,
    correlation,
    covariance,
    cv,
    geometric_mean,
    gini_index,
    gini_mean_difference,
    inverse_cv,
    kendall_tau,
    kurtosis,
    least_squares,
    logistic_regression,
    mann_whitney,
    mean,
    ratio,
    signed_rank,
    skewness,
    slope,
    std,
    studentized_mean,
    variance,
)
from ._checks import AccuracyWarning
from ._coefficients.of_design import coefficients
from ._coefficients.table import Coefficients
from ._coefficients.values import evaluate
from ._cumulants.symbolic import SymbolicDesign
from ._derivatives import derivative, derivative_formula
from ._design.design import Design, chernoff_zacks_weights
from ._design.laws import Discrete, Independent, Moments
from ._distribution.joint import JointDistribution, joint_distribution
from ._distribution.law import Distribution, distribution, from_cumulants
from ._distribution.series import Series, series_polynomial
from ._functional.language import E, X, Y, indicator, root, true_value
from ._inference.infer import infer
from ._inference.result import ConfidenceInterval, Inference
from ._smooth import SmoothDesign

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Brackets",
    "Coefficients",
    "ConfidenceInterval",
    "Design",
    "Discrete",
    "Distribution",
    "E",
    "Independent",
    "Inference",
    "JointDistribution",
    "Moments",
    "Series",
    "SmoothDesign",
    "SymbolicDesign",
    "X",
    "Y",
    "central_moment",
    "chernoff_zacks_weights",
    "coefficients",
    "correlation",
    "covariance",
    "cv",
    "derivative",
    "derivative_formula",
    "distribution",
    "evaluate",
    "from_cumulants",
    "geometric_mean",
    "gini_index",
    "gini_mean_difference",
    "indicator",
    "infer",
    "inverse_cv",
    "joint_distribution",
    "kendall_tau",
    "kurtosis",
    "least_squares",
    "logistic_regression",
    "mann_whitney",
    "mean",
    "ratio",
    "root",
    "series_polynomial",
    "signed_rank",
    "skewness",
    "slope",
    "std",
    "studentized_mean",
    "true_value",
    "variance",
]
