"""Designs: known laws, and the quadrature that turns them into points."""
