"""Reading pictures as a viewer shows them."""

import re
import struct
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps, UnidentifiedImageError
from PIL import TiffImagePlugin as Tiff

from softbit.config.errors import InputError, notice
from softbit.signals.streams import Array, Image

MAX_PIXELS = 80_000_000

FORMATS = ("PNG", "JPEG", "PPM", "TIFF", "BMP", "GIF", "WEBP", "AVIF", "JPEG2000", "TGA", "SUN", "PCX")
IMAGE_SUFFIXES = frozenset(
    ".png .jpg .jpeg .jpe .jfif .pbm .pgm .ppm .pnm .tif .tiff .bmp .gif .webp .avif .jp2 .j2k .tga .ras .pcx".split()
)
_OTHER_BYTE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


class _Tiff(NamedTuple):
    """The tags that Pillow leaves to its caller in a picture of more than 8 bits. The defaults suit other formats."""

    bits: int = 16
    unsigned: bool = True
    white_is_zero: bool = False
    planar: bool = False

    @classmethod
    def of(cls, picture: Pillow.Image) -> "_Tiff":
        if not isinstance(picture, Tiff.TiffImageFile):
            return cls()
        tags = picture.tag_v2
        return cls(
            tags.get(Tiff.BITSPERSAMPLE, (1,))[0],
            tags.get(Tiff.SAMPLEFORMAT, (1,))[0] == 1,
            tags.get(Tiff.PHOTOMETRIC_INTERPRETATION) == 0,
            tags.get(Tiff.PLANAR_CONFIGURATION) == 2,
        )


def read_image(path: str | Path) -> Image:
    """Read a picture, upright, as grey or RGB of 8 or 16 bits. A notice tells of anything that is dropped."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Pillow.DecompressionBombWarning)
            with _opened(path) as picture:
                if picture.width * picture.height > MAX_PIXELS:
                    raise Pillow.DecompressionBombError
                pixels = _pixels(picture, path)
    except Pillow.DecompressionBombError:
        raise InputError(f"{path} is larger than the limit of {MAX_PIXELS:,} pixels.") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is not a picture in a known format ({', '.join(FORMATS)}), or is a rare variant of one."
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError, struct.error) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read the picture {path}: {reason}.") from None
    return Image.of(pixels)


@contextmanager
def _opened(path: str | Path) -> Iterator[Pillow.Image]:
    Pillow.init()
    # Given a name, Pillow maps an uncompressed file into memory, which scrambles a TIFF that is stored on its side.
    with open(path, "rb") as file, Pillow.open(file, formats=[f for f in FORMATS if f in Pillow.OPEN]) as picture:
        yield picture


def _pixels(picture: Pillow.Image, path: str | Path) -> Array:
    if getattr(picture, "n_frames", 1) > 1 and picture.format != "MPO":
        notice(f"{path} has several frames; only the first is used.")
    if (deep := _deep_colour(picture, path)) is not None:
        return deep
    tiff = _Tiff.of(picture)
    if isinstance(picture, Tiff.TiffImageFile) and picture.tile and picture.tile[0].codec_name == "libtiff":
        # libtiff gives signed and floating-point values in this machine's byte order, and Pillow would swap them.
        picture.tile = [_repacked(tile, re.sub("B(?=[SF]$)", "N", _packing(tile))) for tile in picture.tile]
    picture = ImageOps.exif_transpose(picture)
    if picture.mode.startswith("I") or picture.mode == "F":
        deep = _deep_grey(np.asarray(picture), tiff, path)
        return 65535 - deep if tiff.white_is_zero else deep
    grey = picture.mode in ("1", "L", "LA", "La")
    paletted = picture.mode in ("P", "PA")
    if picture.has_transparency_data:
        picture = picture.convert("RGBA")
        if np.asarray(picture.getchannel("A")).min() < 255:
            notice(f"{path} has transparency, which is dropped: it is shown on white.")
        picture = Pillow.alpha_composite(Pillow.new("RGBA", picture.size, "white"), picture)
    pixels = np.asarray(picture.convert("L" if grey else "RGB"))
    return pixels[..., 0] if paletted and (pixels == pixels[..., :1]).all() else pixels


def _deep_grey(values: Array, tiff: _Tiff, path: str | Path) -> Array:
    if values.dtype == np.int32 and tiff.bits == 32 and tiff.unsigned:
        values = values.view(np.uint32)
    if values.dtype.kind in "iu" and tiff.bits <= 16 and values.min() >= 0:
        widened = values if tiff.bits == 16 else np.rint(values * (65535 / ((1 << tiff.bits) - 1)))
        return widened.astype(np.uint16)
    if not np.isfinite(values).all():
        raise ValueError("some pixels are not numbers")
    low, high = min(float(values.min()), 0.0), max(float(values.max()), 1.0)
    notice(f"{path} has negative values or more than 16 bits; its range {low:g} to {high:g} is scaled to 16 bits.")
    scaled: Array = np.rint((values.astype(np.float64) - low) * (65535 / (high - low))).astype(np.uint16)
    return scaled


def _deep_colour(picture: Any, path: str | Path) -> Array | None:
    """Return 16-bit colour, of which Pillow by itself keeps the high bytes alone; `None` for other pictures."""
    if not picture.tile:
        return None
    arguments = picture.tile[0].args
    if picture.format == "PPM" and picture.mode == "RGB" and isinstance(arguments, tuple) and arguments[-1] > 255:
        return _deep_ppm(picture, path)
    packing, tiff = _packing(picture.tile[0]), _Tiff.of(picture)
    planar = tiff.planar and tiff.bits == 16 and len(picture.getbands()) > 1
    if planar and picture.tile[0].codec_name == "raw":  # Pillow would take each byte for a pixel
        if picture.mode not in ("RGB", "RGBA"):
            raise InputError(f"{path} has 16-bit planes of {picture.mode}, which cannot be read. Save it as PNG.")
        order = "L" if picture.tag_v2.prefix == b"II" else "B"
    elif re.fullmatch(r"RGB[AX]?;16[BLN]", packing) and not planar:
        order = packing[-1]
    else:
        if ";16" in packing and not picture.mode.startswith("I") and picture.format in ("PNG", "TIFF"):
            notice(f"{path} has 16 bits in a form of which only 8 can be read; the depth is dropped.")
        return None
    # Told that the byte order is the other one, Pillow returns the low bytes.
    pixels: Array = _high_bytes(path, order).astype(np.uint16) << 8 | _high_bytes(path, _OTHER_BYTE[order])
    if picture.mode == "RGBA" and pixels[..., 3].min() < 65535:
        notice(f"{path} has transparency, which is dropped: it is shown on white.")
        pixels = np.rint(65535 - (65535 - pixels) * (pixels[..., 3:] / 65535)).astype(np.uint16)
    return pixels[..., :3]


def _packing(tile: Any) -> str:
    return str(tile.args[0] if isinstance(tile.args, tuple) and tile.args else tile.args)


def _repacked(tile: Any, packing: str) -> Any:
    return tile._replace(args=(packing, *tile.args[1:]) if isinstance(tile.args, tuple) else packing)


def _high_bytes(path: str | Path, order: str) -> Array:
    picture: Any
    with _opened(path) as picture:
        picture.tile = [_repacked(tile, f"{_packing(tile).partition(';')[0]};16{order}") for tile in picture.tile]
        return np.asarray(ImageOps.exif_transpose(picture))


def _deep_ppm(picture: Any, path: str | Path) -> Array:
    tile, count = picture.tile[0], 3 * picture.width * picture.height
    body = Path(path).read_bytes()[tile.offset :]
    if tile.codec_name == "ppm_plain":
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count]).astype(np.int64)
    else:
        values = np.frombuffer(body, ">u2", count)
    scaled: Array = np.rint(np.clip(values / tile.args[-1], 0, 1) * 65535).astype(np.uint16)
    return scaled.reshape(picture.height, picture.width, 3)
