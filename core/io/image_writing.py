"""Writing pictures at their depth, and the mark on those that a run writes."""

import io
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image as Pillow

from softbit.config.errors import InputError, notice
from softbit.io.output import is_in_output_folder
from softbit.numerics.arrays import Array
from softbit.signals.streams import Image

_PNG_HEAD = 33
_RESULT = b"tEXtComment\0A result of softbit"


class _Format(NamedTuple):
    name: str
    suffixes: str
    longest_side: int = (1 << 31) - 1
    options: dict[str, Any] | None = None
    exact: bool = True


_FORMATS = (
    _Format("PNG", ".png .apng"),
    _Format("TIFF", ".tif .tiff"),
    _Format("PPM", ".pgm .ppm .pnm .pbm"),
    _Format("JPEG2000", ".jp2 .jpf .jpx"),
    _Format("JPEG2000", ".j2k .j2c .jpc", options={"no_jp2": True}),
    _Format("WEBP", ".webp", 16383, {"lossless": True}),
    _Format("BMP", ".bmp"),
    _Format("SUN", ".ras"),
    _Format("TGA", ".tga .icb .vda .vst", 65535),
    _Format("PCX", ".pcx", 65534),
    _Format("GIF", ".gif", 65535),
    _Format("JPEG", ".jpg .jpeg .jpe .jfif", 65500, {"quality": 95, "subsampling": "4:4:4"}, exact=False),
    _Format("AVIF", ".avif .avifs", 32768, {"quality": 95, "subsampling": "4:4:4"}, exact=False),
)


def image_bytes(image: Image, suffix: str = ".png") -> bytes:
    """Return the file that holds the first frame, in the format that `suffix` names.

    A notice tells where the file cannot hold the picture exactly. An unknown suffix, or a picture that is too large
    for the format, raises `InputError`.

    >>> image_bytes(Image.of([[0, 255]]), ".pgm")
    b'P5\\n2 1\\n255\\n\\x00\\xff'
    """
    pixels, suffix = image.data[0], suffix.lower()
    if not (form := next((form for form in _FORMATS if suffix in form.suffixes.split()), None)):
        raise InputError(f"Cannot write a picture whose name ends in {suffix!r}. Use .png, .tif, .pgm or .ppm.")
    (height, width), colour = pixels.shape[:2], pixels.ndim == 3
    if not pixels.size:
        raise InputError(f"Cannot write a picture of {width} x {height} pixels.")
    if max(height, width) > form.longest_side:
        raise InputError(
            f"A {suffix} file holds up to {form.longest_side:,} pixels a side, not {width:,} x {height:,}. Use .png."
        )
    if suffix == ".pbm" or (suffix == ".pgm" and colour):
        notice(f"A {suffix} file cannot hold this picture, so its content is that of a {'.ppm' if colour else '.pgm'}.")
    if image.peak > 255 and colour and form.name in _DEEP_COLOUR:
        return _DEEP_COLOUR[form.name](pixels)
    if image.peak > 255 and (colour or form.name not in (*_DEEP_COLOUR, "JPEG2000")):
        notice(f"This picture has 16 bits, but is written to {suffix} with 8. Use .png to keep its depth.")
        pixels = np.rint(pixels / 257).astype(np.uint8)
    if (not form.exact or (colour and form.name == "GIF")) and np.ptp(pixels):
        notice(f"Writing to {suffix} changes the picture a little. Use .png to keep it exactly.")
    if form.name == "SUN":
        return _sun_raster(pixels)
    try:
        Pillow.fromarray(pixels).save(file := io.BytesIO(), form.name, **form.options or {})
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"Pillow cannot write this picture to {suffix} ({error}). Use .png.") from None
    return file.getvalue()


def _sun_raster(pixels: Array) -> bytes:
    """Pillow only reads this format: blue comes first, and rows are padded to an even length."""
    height, width = pixels.shape[:2]
    rows = np.atleast_3d(pixels)[..., ::-1].reshape(height, -1)
    body = np.pad(rows, ((0, 0), (0, rows.shape[1] % 2))).tobytes()
    return struct.pack(">8I", 0x59A66A95, width, height, 8 * rows.shape[1] // width, len(body), 1, 0, 0) + body


def _deep_ppm(pixels: Array) -> bytes:
    return b"P6 %d %d 65535\n" % (pixels.shape[1], pixels.shape[0]) + bytes(pixels.astype(">u2"))


def _deep_tiff(pixels: Array) -> bytes:
    import tifffile  # slow to import

    tifffile.imwrite(file := io.BytesIO(), pixels, photometric="rgb", metadata=None)
    return file.getvalue()


def _deep_png(pixels: Array) -> bytes:
    """Pillow cannot write 16-bit colour."""
    height, width, _ = pixels.shape
    rows = np.pad(pixels.astype(">u2").reshape(height, -1).view(np.uint8), ((0, 0), (1, 0)))
    head = b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, 2, 0, 0, 0)
    chunks = (head, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(_framed, chunks))


_DEEP_COLOUR = {"PNG": _deep_png, "PPM": _deep_ppm, "TIFF": _deep_tiff}


def _framed(chunk: bytes) -> bytes:
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def marked_as_result(png: bytes) -> bytes:
    """Return a PNG file with a comment by which a search for test pictures knows to pass it over."""
    return png[:_PNG_HEAD] + _framed(_RESULT) + png[_PNG_HEAD:]


def is_result(path: str | Path) -> bool:
    """Whether a file came from `marked_as_result`. One of another format counts if a folder of results lists it."""
    if Path(path).suffix.lower() != ".png":
        return is_in_output_folder(path)
    with suppress(OSError), open(path, "rb") as file:
        return file.read(_PNG_HEAD + 4 + len(_RESULT)).endswith(_RESULT)
    return False
