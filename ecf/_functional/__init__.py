"""Functionals: statistics written as sympy expressions."""
