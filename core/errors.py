"""Errors that a user can fix. Each message is a sentence with the cause and the fix."""


class UnmixingError(Exception):
    """Root of every error caused by the input rather than by a bug."""


class ImageError(UnmixingError):
    """The hyperspectral image cannot be used."""


class LibraryError(UnmixingError):
    """The spectral library cannot be used."""


class HeightError(UnmixingError):
    """The height raster or point cloud cannot be used."""


class NoSunError(UnmixingError):
    """The shadows that the heights cast do not match the image's."""


class ParameterError(UnmixingError):
    """A setting is out of range or contradicts another."""


class OutputError(UnmixingError):
    """A result cannot be written."""


class ClusterError(UnmixingError):
    """The Dask cluster cannot be reached or cannot do the work."""


class MissingDependencyError(UnmixingError):
    """A feature needs a Python package that is not installed."""


class Cancelled(UnmixingError):
    """The user stopped the run."""
