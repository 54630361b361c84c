"""What `Design.simulate` asks of the toolkit: roots, kernels, true values and a progress bar."""

from collections.abc import Iterator

import sympy

from ecf._checks import Array
from ecf._expressions import TrueValue
from ecf._results import as_sympy
from ecf._simulation import AtSamples, plugged_in
from ecf._toolkit.distributions.integration import value_at_F
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.engine.empirical import Sample
from ecf._toolkit.engine.expansion import expand
from ecf._toolkit.engine.measure import check_kernel_size
from ecf._toolkit.engine.program import compiled
from ecf.designs import Design
from ecf.functionals import is_function_of_means

from .arrays import for_engine, layout_of


def at_samples(T: sympy.Expr, design: Design, rows: Array) -> AtSamples:
    """T(F-hat), for samples of some of a design's observations."""
    T = for_engine(T, design)
    layout = layout_of(design)
    layout.check([T])
    T = with_true_values(T, layout)
    if is_function_of_means(T):
        return plugged_in(T, design, rows)
    program = compiled((T,), 0)
    if program.has_kernel:
        check_kernel_size(len(rows))
    weights = layout.weights[0][None, rows]
    codes = layout.codes[rows]

    def statistic(x: Array) -> Array:
        sample = Sample(tuple(x), weights, counts=None, codes=codes, labels=layout.labels)
        return expand(program, sample.measure()).value()

    return statistic


def with_true_values(T: sympy.Expr, layout: Layout) -> sympy.Expr:
    values = {part: value_at_F(layout, part.args[0]) for part in T.atoms(TrueValue)}
    return T.xreplace({part: as_sympy(value) for part, value in values.items()})


def with_progress_bar(batches: Iterator[Array], size: int, delay: float) -> Iterator[Array]:
    from tqdm import tqdm

    text = "simulated {n:,} of {total:,} |{bar}| {remaining} left"
    with tqdm(total=size, bar_format=text, delay=delay) as bar:
        for batch in batches:
            yield batch
            bar.update(len(batch))
