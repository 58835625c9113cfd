"""The QGIS layer: a file per algorithm, named after its id, and what they share.

Import `geodata`, and anything else that needs scipy, inside `execute`. The toolbox then loads
quickly, and loads at all in a QGIS that lacks scipy.
"""
