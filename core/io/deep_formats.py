"""The forms of PNG, Netpbm, JPEG 2000, AVIF and HEIC that Pillow reads with 8 bits only, or not at all.

Each reader takes a whole file, and gives `None` for one that Pillow reads as it is.
"""

import importlib
import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags
from PIL import Image as Pillow

from softbit.config.errors import InputError, notice
from softbit.io.rasters import WHITE, Raster, notice_frames, require_size
from softbit.numerics.arrays import Array

_EXTRAS = {"imagecodecs": ("images", "imagecodecs"), "pillow_heif": ("hevc", "pillow-heif")}
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PPM_HEAD = re.compile(rb"P([36])%b\d+%b\d+%b(\d+)\s" % (_GAP, _GAP, _GAP))
_CODESTREAM = b"\xff\x4f\xff\x51"


class MissingExtra(InputError):
    """A file needs a library that is not installed."""

    def __init__(self, path: str | Path, what: str, module: str) -> None:
        extra, package = _EXTRAS[module]
        super().__init__(f"{path} is {what}, which needs the extra `{extra}`. Run: pip install {package}")


def _library(module: str, path: str | Path, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(path, what, module) from None


def deep_png(content: bytes, picture: Pillow.Image, path: str | Path) -> Raster | None:
    depth, colour_type, interlaced = struct.unpack_from(">BB2xB", content, 24)
    if depth != 16 or colour_type == 0:
        return None
    position, compressed = 8, bytearray()
    while position + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, position)
        compressed += content[position + 8 : position + 8 + length] if kind == b"IDAT" else b""
        position += length + 12

    def decoded(mode: str, raw_mode: str) -> Array:
        return np.asarray(Pillow.frombytes(mode, picture.size, bytes(compressed), "zip", raw_mode, interlaced))

    if colour_type == 4:
        values = decoded("RGBA", "RGBA").view(">u2")  # grey and alpha fill four bytes
    else:
        mode = "RGB" if colour_type == 2 else "RGBA"
        # Pillow keeps the high byte of each sample. Told of the other byte order, it keeps the low one.
        values = decoded(mode, f"{mode};16B").astype(np.uint16) << 8 | decoded(mode, f"{mode};16L")
    return Raster(values, alpha=None if colour_type == 2 else "straight", orientation=_orientation(picture))


def deep_ppm(content: bytes, picture: Pillow.Image, path: str | Path) -> Raster | None:
    if not (head := _PPM_HEAD.match(content)) or (white := int(head[2])) < 256:
        return None
    body, count = content[head.end() :], 3 * picture.width * picture.height
    if head[1] == b"3":
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count]).astype(np.int64)
    else:
        values = np.frombuffer(body, ">u2", count)
    scaled = np.rint(np.clip(values / white, 0, 1) * WHITE).astype(np.uint16)
    return Raster(scaled.reshape(picture.height, picture.width, 3))


def deep_jpeg2000(content: bytes, picture: Pillow.Image, path: str | Path) -> Raster | None:
    start = 0 if content.startswith(_CODESTREAM) else content.index(_CODESTREAM, content.index(b"jp2c"))
    right, bottom, left, top, channels, precision = struct.unpack_from(">8x4I16xHB", content, start)
    require_size(right - left, bottom - top, path)
    bits, signed = (precision & 0x7F) + 1, precision >> 7
    if bits <= 8:
        return None
    if channels == 1 and bits <= 16 and picture.mode == "I;16":
        return Raster(np.asarray(picture) >> 16 - bits, bits)
    values = _library("imagecodecs", path, f"JPEG 2000 of {bits} bits").jpeg2k_decode(content)
    values = values.astype(np.int64) + (1 << bits - 1) if signed else values
    return Raster(values, bits, "straight" if channels in (2, 4) else None)


def deep_avif(content: bytes, picture: Pillow.Image, path: str | Path) -> Raster | None:
    flags = content[content.index(b"av1C") + 6]  # AV1 in ISOBMFF, section 2.3.3: high_bitdepth, twelve_bit
    if not flags & 0x40:
        return None
    bits = 12 if flags & 0x20 else 10
    try:
        values = _library("imagecodecs", path, f"AVIF of {bits} bits").avif_decode(content, 0)
    except MissingExtra as missing:
        notice(f"The depth is dropped to 8 bits: {missing}")
        return None
    alpha = values.ndim == 3 and values.shape[2] in (2, 4)
    return Raster(values, bits, "straight" if alpha else None, orientation=_orientation(picture))


def heic(content: bytes, path: str | Path) -> Raster | Pillow.Image:
    """Read the primary picture of a HEIC file, which libheif turns upright."""
    library = _library("pillow_heif", path, "a HEIC picture")
    file = library.open_heif(io.BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    require_size(file.size[0], file.size[1], path)
    if len(file) > 1:
        notice_frames(path)
    values = np.array(file)
    if values.dtype == np.uint8:
        return Pillow.frombytes(file.mode, file.size, values.tobytes())
    if not file.has_alpha:
        return Raster(values, file.info["bit_depth"])
    return Raster(values, file.info["bit_depth"], "premultiplied" if file.premultiplied_alpha else "straight")


def _orientation(picture: Pillow.Image) -> int:
    return int(picture.getexif().get(ExifTags.Base.Orientation, 1))
