"""What ``ecf.variance?`` says in IPython, for the public names that are sympy expressions.

An expression has no docstring of its own. IPython looks for one in its module's
``__custom_documentations__``, and shows it before that of the expression's class.
"""

_OBSERVATIONS = {
    "X": """An observation, from which `E` makes functionals: E(X**2) is the second moment.

The components of a vector are X[0], X[1], ..., and the columns of a table are X["name"].

>>> print(ecf.evaluate(ecf.E(ecf.X**2), [1, 3]))
5.0
""",
    "Y": """A second observation, independent of X. An `E` that holds both is a mean over all pairs.

It has the components and columns that X has. On data, each row is also paired with itself.

>>> print(ecf.evaluate(ecf.E(abs(ecf.X - ecf.Y)), [1, 3]))
1.0
""",
}

# Each is a summary and a definition.
_OF_NUMBERS = {
    "mean": ("The mean.", "E(X)"),
    "variance": ("The variance, with divisor n.", "E((X - E(X))**2)"),
    "std": ("The standard deviation, with divisor n.", "sqrt(variance)"),
    "skewness": ("The skewness, as in scipy.stats.skew.", "central_moment(3) / std**3"),
    "kurtosis": (
        "The excess kurtosis, which is 0 for a normal distribution.",
        "central_moment(4) / variance**2 - 3",
    ),
    "geometric_mean": ("The geometric mean of positive observations.", "exp(E(log(X)))"),
    "cv": ("The coefficient of variation.", "std / mean"),
    "inverse_cv": ("The inverse coefficient of variation, or Sharpe ratio.", "mean / std"),
    "gini_mean_difference": ("Gini's mean difference, over all n**2 pairs.", "E(abs(X - Y))"),
    "gini_index": ("Gini's index of inequality.", "gini_mean_difference / (2 * mean)"),
    "signed_rank": (
        "Wilcoxon's signed-rank probability: that a pair has a positive sum. A tie counts half.",
        "E((1 + sign(X + Y)) / 2)",
    ),
}
_OF_PAIRS = {
    "ratio": ("The ratio of the means of two components.", "E(X[0]) / E(X[1])"),
    "covariance": (
        "The covariance of two components, with divisor n.",
        "E((X[0] - E(X[0])) * (X[1] - E(X[1])))",
    ),
    "correlation": (
        "Pearson's correlation of two components.",
        "covariance / (std.subs(X, X[0]) * std.subs(X, X[1]))",
    ),
    "slope": (
        "The least-squares slope of X[1] on X[0].",
        "covariance / variance.subs(X, X[0])",
    ),
    "kendall_tau": (
        "Kendall's tau of two components, over all n**2 pairs. A tie counts zero.",
        "E(sign(X[0] - Y[0]) * sign(X[1] - Y[1]))",
    ),
}
_OF_DESIGNS = {
    "studentized_mean": (
        "The paper's Studentized mean: the error of the mean, over the standard deviation.",
        "(mean - true_value(mean)) / std",
    ),
}

_ON_A_DESIGN = """\
ecf.distribution(ecf.{name}, design) gives its distribution under a `Design`.
"""
_ON_NUMBERS = """\
ecf.infer(ecf.{name}, x) gives an estimate and an interval from data.
ecf.{name}.subs(X, X["pay"]) applies it to a column of a table.
"""
_ON_PAIRS = """\
ecf.infer(ecf.{name}, (x, y)) gives an estimate and an interval from data.
ecf.{name}.subs({{X[0]: X["age"], X[1]: X["pay"]}}) applies it to columns of a table.
"""
_NOT_ON_DATA = """\
It needs the true mean, so for an interval from data use ecf.infer(ecf.mean, x).
"""


def _entries(statistics: dict[str, tuple[str, str]], on_data: str) -> dict[str, str]:
    uses = _ON_A_DESIGN + on_data
    return {
        name: f"{summary}\n\n    {name} = {definition}\n\n{uses.format(name=name)}"
        for name, (summary, definition) in statistics.items()
    }


HELP = (
    _OBSERVATIONS
    | _entries(_OF_NUMBERS, _ON_NUMBERS)
    | _entries(_OF_PAIRS, _ON_PAIRS)
    | _entries(_OF_DESIGNS, _NOT_ON_DATA)
)
