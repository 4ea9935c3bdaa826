"""The type of every array in softbit's signatures."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any type and shape. Docstrings state both."""
