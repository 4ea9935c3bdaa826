"""Calling the native codecs that Pillow wraps."""

import io
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
from PIL import Image, features

from softbit import Array, ConfigError

Shape = tuple[int, ...]

DECODER_FAULTS = (
    OSError,
    ValueError,
    SyntaxError,
    RuntimeError,
    EOFError,
    IndexError,
    struct.error,
    zlib.error,
    Image.DecompressionBombError,
)
"""The ways in which Pillow, its plugins and our own readers of headers refuse a stream."""

_globals_lock = threading.RLock()


def require_support(feature: str) -> None:
    if not features.check(feature):
        raise ConfigError(f"This Pillow was built without its feature {feature!r}, which its usual wheels have.")


def require_size(claimed: Shape, shape: Shape) -> None:
    """Refuse a stream whose height and width are not those of the layout."""
    if claimed != shape[:2]:
        raise ValueError(f"it claims {claimed[1]} x {claimed[0]} pixels, not {shape[1]} x {shape[0]}")


def saved(pixels: Array, kind: str, **options: Any) -> bytes:
    """Return the file that Pillow writes."""
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind, **options)
    return file.getvalue()


def opened(file: bytes, kind: str, shape: Shape) -> Array:
    """Return the pixels that Pillow reads from a file of this kind, with the channels of `shape`."""
    with Image.open(io.BytesIO(file), formats=[kind]) as picture:
        require_size((picture.height, picture.width), shape)
        if picture.mode == "I;16" and len(shape) == 2:
            return np.asarray(picture)
        return np.asarray(picture.convert("L" if len(shape) == 2 else "RGB"))


@contextmanager
def overridden(module: ModuleType, name: str, value: object) -> Iterator[None]:
    """Set, for one call, an option that a library takes only as a global."""
    with _globals_lock:
        usual = getattr(module, name)
        setattr(module, name, value)
        try:
            yield
        finally:
            setattr(module, name, usual)
