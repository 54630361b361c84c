"""Edgeworth and Cornish-Fisher expansions for smooth functionals of weighted, non-iid observations.

`import ecf` gives everything. This is the median of the weighted variance of 20 observations that
each have a distribution of their own:

>>> import ecf
>>> from scipy import stats
>>> i = range(1, 21)
>>> design = ecf.Design([stats.norm(k / 10) for k in i], weights=list(i))
>>> print(ecf.expansion(ecf.variance, design).ppf(0.5).round(2))
1.11

The modules beside this file are Withers and Nadarajah's paper. Read them in this order:

    functionals      T(F), written with E and X                         Section 1
    distributions    the F_i, and the cumulants of functions of X_i     Section 1
    designs          weights, F-hat and F; simulation                   Section 1
    symbols          W_r and M^k_rs..., also for vectors and strata     Section 3
    symbolic         a design in those symbols, which gives formulas    Section 3
    von_mises        the expansion, the derivatives, the chain rule     Sections 1 and 4
    brackets         the a_rj of order 3, as printed once corrected     Section 2
    cumulants        the a_rj of any order, in numbers or symbols       Section 2, Appendix B
    smooth           designs that are smooth in i / n                   Example 3.1
    studentizing     a statistic over its sandwich standard error       after Example 4.2
    polynomials      Edgeworth's, and Cornish and Fisher's              Appendix A
    series           the distribution and quantiles of one statistic    Appendix A
    multivariate     and of several                                     Appendix A

The paper as printed has misprints. The code follows the corrected formulas, and marks them E01 to
E28, as they are numbered in the chapter "Errata" of the book that comes with this package.

All that goes beyond the paper is in `_toolkit`, which is loaded when one of its names is first
used. Six names stand in both layers, because there are two algorithms, the printed one and the fast
one: `evaluate`, `derivative_formula`, `Brackets`, `coefficients`, `expansion` and
`joint_expansion`. The one here does all that its namesake does, as scipy.linalg does for numpy's.
"""

import importlib as _importlib
import typing as _typing
from importlib.util import find_spec as _find_spec

from . import brackets  # noqa: F401  (the imports below bring the other modules)
from ._checks import AccuracyWarning
from ._help import HELP as __custom_documentations__  # noqa: F401  (for IPython)
from .cumulants import Coefficients
from .designs import Design, chernoff_zacks_weights
from .distributions import Discrete, Independent, Moments
from .functionals import (
    E,
    X,
    central_moment,
    correlation,
    covariance,
    cv,
    geometric_mean,
    indicator,
    inverse_cv,
    kurtosis,
    mean,
    ratio,
    skewness,
    slope,
    std,
    studentized_mean,
    true_value,
    variance,
    within,
)
from .multivariate import JointDistribution
from .series import Series, SymbolicSeries, from_coefficients, series_polynomial
from .smooth import SmoothDesign
from .studentizing import studentized
from .symbolic import SymbolicDesign

if _typing.TYPE_CHECKING:
    from ._toolkit.data.infer import infer
    from ._toolkit.data.regress import regress
    from ._toolkit.data.show.result import ConfidenceInterval, Inference
    from ._toolkit.data.show.table import InferenceTable
    from ._toolkit.design.brackets import Brackets
    from ._toolkit.design.coefficients import coefficients, expansion
    from ._toolkit.design.derivatives import derivative, derivative_formula
    from ._toolkit.design.distribution import distribution
    from ._toolkit.design.joint import joint_distribution, joint_expansion
    from ._toolkit.evaluate import evaluate
    from ._toolkit.language.catalogue import (
        gini_index,
        gini_mean_difference,
        kendall_tau,
        least_squares,
        logistic_regression,
        mann_whitney,
        signed_rank,
    )
    from ._toolkit.language.functionals import root
    from ._toolkit.language.kernels import Y
    from ._toolkit.series.cornish_fisher import from_cumulants
    from ._toolkit.series.result import Distribution

__version__ = "0.1.0"

__all__ = [
    # Functionals
    "E",
    "X",
    "Y",
    "indicator",
    "root",
    "true_value",
    "within",
    "studentized",
    "evaluate",
    # The catalogue
    "mean",
    "variance",
    "std",
    "central_moment",
    "skewness",
    "kurtosis",
    "geometric_mean",
    "cv",
    "inverse_cv",
    "studentized_mean",
    "ratio",
    "covariance",
    "correlation",
    "slope",
    "gini_index",
    "gini_mean_difference",
    "kendall_tau",
    "mann_whitney",
    "signed_rank",
    "least_squares",
    "logistic_regression",
    # Designs
    "Design",
    "SymbolicDesign",
    "SmoothDesign",
    "chernoff_zacks_weights",
    "Discrete",
    "Independent",
    "Moments",
    # Coefficients
    "derivative",
    "derivative_formula",
    "Brackets",
    "coefficients",
    "Coefficients",
    # Series and distributions
    "expansion",
    "from_coefficients",
    "series_polynomial",
    "Series",
    "SymbolicSeries",
    "distribution",
    "from_cumulants",
    "Distribution",
    "joint_expansion",
    "joint_distribution",
    "JointDistribution",
    # Inference from data
    "infer",
    "regress",
    "Inference",
    "InferenceTable",
    "ConfidenceInterval",
    "AccuracyWarning",
]

_IN_TOOLKIT = {
    "data.infer": ["infer"],
    "data.regress": ["regress"],
    "data.show.result": ["ConfidenceInterval", "Inference"],
    "data.show.table": ["InferenceTable"],
    "design.brackets": ["Brackets"],
    "design.coefficients": ["coefficients", "expansion"],
    "design.derivatives": ["derivative", "derivative_formula"],
    "design.distribution": ["distribution"],
    "design.joint": ["joint_distribution", "joint_expansion"],
    "evaluate": ["evaluate"],
    "language.catalogue": [
        "gini_index",
        "gini_mean_difference",
        "kendall_tau",
        "least_squares",
        "logistic_regression",
        "mann_whitney",
        "signed_rank",
    ],
    "language.functionals": ["root"],
    "language.kernels": ["Y"],
    "series.cornish_fisher": ["from_cumulants"],
    "series.result": ["Distribution"],
}


_NAMESAKES = {
    "evaluate": "ecf.designs",
    "derivative_formula": "ecf.von_mises",
    "Brackets": "ecf.brackets",
    "coefficients": "ecf.cumulants",
    "expansion": "ecf.series",
    "joint_expansion": "ecf.multivariate",
}


def _home_of(name: str, module: str) -> object:
    """In a copy of the paper's modules alone, a namesake serves."""
    if name in _NAMESAKES and _find_spec("ecf._toolkit") is None:
        return _importlib.import_module(_NAMESAKES[name])
    return _importlib.import_module(module)


def __getattr__(name: str) -> object:
    for module, names in _IN_TOOLKIT.items():
        if name in names:
            globals()[name] = getattr(_home_of(name, f"ecf._toolkit.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'ecf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
