"""Unmixing on arrays, with numpy and scipy alone."""
