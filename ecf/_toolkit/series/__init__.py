"""Proper distributions, from cumulants or from the terms of a sum.

There are three ways to make one. The first is the paper's, and the others are our own.

    cornish_fisher   from the quantile series of a chosen order
    pearson          from the summed cumulants, by `pearson_curves` on one of a few `scales`
    convolution      by adding up independent terms; `ripples` measures what its grid would blur

And what is made:

    kinds            smooth distributions, and those made of atoms
    monotone         the increasing curves that smooth ones are built on
    tabulated        such a curve through the quantiles of a convolution or a simulation
    expectations     the mean of a user's function
    moments          the moments, and whether they exist
    result           how a user meets either kind, with `arguments` for what is passed to it
    plotting         its picture
"""
