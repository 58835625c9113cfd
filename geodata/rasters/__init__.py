"""Datasets and their grids, whatever they hold."""
