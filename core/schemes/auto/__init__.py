"""Simulate the pixels that this library would give under these heights, and learn to invert them.

`learning.py` lists the steps, and `model.py` applies them.
"""
