"""The cover of zones: exact sums over polygons, their intervals, and their correction by reference data."""
