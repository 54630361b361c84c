"""The local expansion: a functional as a Taylor series in the means of its features."""
