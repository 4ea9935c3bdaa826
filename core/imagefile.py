"""Reading pictures as a viewer shows them, and writing them at their depth."""

import io
import re
import struct
import sys
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps, UnidentifiedImageError

from softbit.errors import InputError, notice
from softbit.signals import Array, Image

MAX_PIXELS = 80_000_000

_FORMATS = ("PNG", "JPEG", "PPM", "TIFF", "BMP", "GIF", "WEBP", "AVIF", "JPEG2000", "TGA", "SUN", "PCX")
IMAGE_SUFFIXES = frozenset(
    ".png .jpg .jpeg .jpe .jfif .pbm .pgm .ppm .pnm .tif .tiff .bmp .gif .webp .avif .jp2 .j2k .tga .ras .pcx".split()
)
_OTHER_BYTE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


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
        raise InputError(f"{path} is not a picture in a known format ({', '.join(_FORMATS)}).") from None
    except (OSError, ValueError, SyntaxError, EOFError, struct.error) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read the picture {path}: {reason}.") from None
    return Image.of(pixels)


def _opened(path: str | Path) -> Pillow.Image:
    Pillow.init()
    return Pillow.open(path, formats=[name for name in _FORMATS if name in Pillow.OPEN])


def _pixels(picture: Pillow.Image, path: str | Path) -> Array:
    if getattr(picture, "n_frames", 1) > 1 and picture.format != "MPO":
        notice(f"{path} has several frames; only the first is used.")
    if (deep := _deep_colour(picture, path)) is not None:
        return deep
    picture = ImageOps.exif_transpose(picture)
    if picture.mode.startswith("I") or picture.mode == "F":
        return _deep_grey(np.asarray(picture), path)
    grey = picture.mode in ("1", "L", "LA", "La")
    paletted = picture.mode in ("P", "PA")
    if picture.has_transparency_data:
        picture = picture.convert("RGBA")
        if np.asarray(picture.getchannel("A")).min() < 255:
            notice(f"{path} has transparency, which is dropped: it is shown on white.")
        picture = Pillow.alpha_composite(Pillow.new("RGBA", picture.size, "white"), picture)
    pixels = np.asarray(picture.convert("L" if grey else "RGB"))
    return pixels[..., 0] if paletted and (pixels == pixels[..., :1]).all() else pixels


def _deep_grey(values: Array, path: str | Path) -> Array:
    if values.dtype.kind in "iu" and values.min() >= 0 and values.max() <= 65535:
        return values.astype(np.uint16)
    if not np.isfinite(values).all():
        raise ValueError("some pixels are not numbers")
    low, high = min(float(values.min()), 0.0), max(float(values.max()), 1.0)
    notice(f"{path} has more than 16 bits of depth; its range {low:g} to {high:g} is scaled to 16 bits.")
    scaled: Array = np.rint((values.astype(np.float64) - low) * (65535 / (high - low))).astype(np.uint16)
    return scaled


def _deep_colour(picture: Any, path: str | Path) -> Array | None:
    """Return 16-bit colour, of which Pillow by itself keeps the high bytes alone; `None` for other pictures."""
    if not picture.tile:
        return None
    arguments = picture.tile[0].args
    if picture.format == "PPM" and picture.mode == "RGB" and isinstance(arguments, tuple) and arguments[-1] > 255:
        return _deep_ppm(picture, path)
    packing = str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)
    if not re.fullmatch(r"RGB[AX]?;16[BLN]", packing):
        if ";16" in packing and not picture.mode.startswith("I") and picture.format in ("PNG", "TIFF"):
            notice(f"{path} has 16 bits in a form of which only 8 can be read; the depth is dropped.")
        return None
    # Told that the byte order is the other one, Pillow returns the low bytes.
    swapped = packing[:-1] + _OTHER_BYTE[packing[-1]]
    again: Any = _opened(path)
    with again:
        again.tile = [
            tile._replace(args=(swapped, *tile.args[1:]) if isinstance(tile.args, tuple) else swapped)
            for tile in again.tile
        ]
        low = np.asarray(ImageOps.exif_transpose(again))
    pixels: Array = np.asarray(ImageOps.exif_transpose(picture)).astype(np.uint16) << 8 | low
    if picture.mode == "RGBA" and pixels[..., 3].min() < 65535:
        notice(f"{path} has transparency, which is dropped: it is shown on white.")
        pixels = np.rint(65535 - (65535 - pixels) * (pixels[..., 3:] / 65535)).astype(np.uint16)
    return pixels[..., :3]


def _deep_ppm(picture: Any, path: str | Path) -> Array:
    tile, count = picture.tile[0], 3 * picture.width * picture.height
    body = Path(path).read_bytes()[tile.offset :]
    if tile.codec_name == "ppm_plain":
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count]).astype(np.int64)
    else:
        values = np.frombuffer(body, ">u2", count)
    scaled: Array = np.rint(np.clip(values / tile.args[-1], 0, 1) * 65535).astype(np.uint16)
    return scaled.reshape(picture.height, picture.width, 3)


def image_bytes(image: Image, suffix: str = ".png") -> bytes:
    """Return the file that holds the first frame, in the format that `suffix` names."""
    pixels, kind = image.data[0], Pillow.registered_extensions().get(suffix.lower())
    if kind not in _FORMATS:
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
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
