"""Random statistics under random designs, on which the routes to each number check one another.

designs      distributions from scipy's catalogue, with weights and strata
grammar      statistics, as text that both ecf and numpy can read
in_numpy     the right answers, by quadrature, enumeration and simulation, without ecf
judge        what each route says, and whether that is right, warned of, refused or a fault
"""
