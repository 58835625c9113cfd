"""Coarse fractions on a fine grid.

Cells are clustered by their `features` (`labelling`). The map shows which materials each cluster goes with
(`likelihood`), as far as that holds on pixels left out (`validation`). Bayes' rule gives the `posterior`.
"""
