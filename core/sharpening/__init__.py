"""Coarse fractions on a fine grid: `features` of cells, their `likelihood` by material, the `posterior`."""
