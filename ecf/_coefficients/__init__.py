"""The cumulant coefficients a_rj, as sums of diagrams."""
