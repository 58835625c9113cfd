"""Least squares on the simplex, pixel by pixel or with total variation."""
