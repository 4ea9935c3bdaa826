"""Writing pictures at their depth, and the mark on those that a run writes."""

import io
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from softbit.config.errors import InputError, notice
from softbit.io.image_reading import FORMATS
from softbit.signals.streams import Array, Image

_PNG_HEAD = 33
_RESULT = b"tEXtComment\0A result of softbit"


def image_bytes(image: Image, suffix: str = ".png") -> bytes:
    """Return the file that holds the first frame, in the format that `suffix` names."""
    pixels, kind = image.data[0], Pillow.registered_extensions().get(suffix.lower())
    if kind not in FORMATS:
        raise InputError(f"Cannot write a picture whose name ends in {suffix!r}. Use .png, .tif, .pgm or .ppm.")
    if image.peak > 255 and pixels.ndim == 3 and kind == "PNG":
        return _deep_png(pixels)
    if image.peak > 255 and pixels.ndim == 3 and kind == "PPM":
        return b"P6 %d %d 65535\n" % (pixels.shape[1], pixels.shape[0]) + bytes(pixels.astype(">u2"))
    if image.peak > 255 and (pixels.ndim == 3 or kind not in ("PNG", "TIFF", "PPM")):
        notice(f"This picture has 16 bits, but is written to {suffix} with 8. Use .png to keep its depth.")
        pixels = np.rint(pixels / 257).astype(np.uint8)
    file = io.BytesIO()
    Pillow.fromarray(pixels).save(file, kind)
    return file.getvalue()


def _deep_png(pixels: Array) -> bytes:
    """Pillow cannot write 16-bit colour."""
    height, width, _ = pixels.shape
    rows = np.pad(pixels.astype(">u2").reshape(height, -1).view(np.uint8), ((0, 0), (1, 0)))
    head = b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, 2, 0, 0, 0)
    chunks = (head, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(_framed, chunks))


def _framed(chunk: bytes) -> bytes:
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def marked_as_result(png: bytes) -> bytes:
    """Return a PNG file with a comment by which a search for test pictures knows to pass it over."""
    return png[:_PNG_HEAD] + _framed(_RESULT) + png[_PNG_HEAD:]


def is_result(path: str | Path) -> bool:
    """Whether a file came from `marked_as_result`."""
    with suppress(OSError), open(path, "rb") as file:
        return file.read(_PNG_HEAD + 4 + len(_RESULT)).endswith(_RESULT)
    return False
