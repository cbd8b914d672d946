"""Objects to and from files, and matrices from the files of other programs."""

from superops.files.matrices import read_matrix
from superops.files.saved import load, save

__all__ = ["load", "read_matrix", "save"]
