"""Spectral library files. docs/libraries.md describes the formats."""

from .reading import library_files, read_library, read_parts
from .writing import check_library_output, write_library

__all__ = ["check_library_output", "library_files", "read_library", "read_parts", "write_library"]
