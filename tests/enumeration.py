"""Exact a_rj of a polynomial statistic, from every outcome of a finite design.

With each row of a design repeated, the r-th cumulant of a statistic of degree d is a polynomial in
1/n with the powers r - 1 to rd - 1. Its values at enough sizes therefore give its coefficients.
"""

from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement, product
from math import factorial, prod
from typing import NamedTuple

import sympy
from helpers import cumulants_from


class Row(NamedTuple):
    points: list
    probabilities: list
    weight: int
    stratum: str | None = None


class Sample:
    """A weighted empirical distribution, as (point, mass, stratum) triples."""

    def __init__(self, atoms):
        self.atoms = atoms

    def mean(self, f=lambda x: x, stratum=None):
        kept = [(x, mass) for x, mass, label in self.atoms if stratum in (None, label)]
        return Fraction(sum(f(x) * mass for x, mass in kept), sum(mass for _, mass in kept))

    def pairs(self, kernel, first=None, second=None):
        return self.mean(lambda x: self.mean(lambda y: kernel(x, y), second), first)


def _outcomes(row, repeats):
    for draws in combinations_with_replacement(range(len(row.points)), repeats):
        counts = Counter(draws).items()
        chance = factorial(repeats) * prod(
            row.probabilities[i] ** count / factorial(count) for i, count in counts
        )
        yield chance, [(row.points[i], count * row.weight, row.stratum) for i, count in counts]


def _cumulants(statistic, rows, repeats, most):
    law = Counter()
    for outcome in product(*(_outcomes(row, repeats) for row in rows)):
        chances, atoms = zip(*outcome)
        law[statistic(Sample(sum(atoms, [])))] += prod(chances)
    return cumulants_from([sum(p * t**r for t, p in law.items()) for r in range(1, most + 1)])


def exact_coefficients(statistic, rows, degree, order):
    most = order + 1
    sizes = range(1, most * (degree - 1) + 2)
    cumulants = [_cumulants(statistic, rows, repeats, most) for repeats in sizes]
    a = {}
    for r in range(1, most + 1):
        powers = range(r - 1, r - 1 + len(sizes))
        system = sympy.Matrix([[Fraction(1, k * len(rows)) ** j for j in powers] for k in sizes])
        solution = dict(zip(powers, system.LUsolve(sympy.Matrix([c[r - 1] for c in cumulants]))))
        a |= {(r, j): solution.get(j, 0) for j in range(r - 1, (order - 1 + r) // 2 + 1)}
    return a
