"""Reading pictures as a viewer shows them."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps, UnidentifiedImageError

from softbit.config.errors import InputError
from softbit.io import deep_formats
from softbit.io.provenance import HEAD_BYTES, kind_of
from softbit.io.rasters import Raster, notice_frames, notice_transparency, require_size, too_large
from softbit.numerics.arrays import Array
from softbit.signals.streams import Image

FORMATS = ("PNG", "JPEG", "PPM", "TIFF", "BMP", "GIF", "WEBP", "AVIF", "JPEG2000", "TGA", "SUN", "PCX")
IMAGE_SUFFIXES = frozenset(
    ".png .jpg .jpeg .jpe .jfif .pbm .pgm .ppm .pnm .tif .tiff .bmp .gif .webp .avif .heic .heif .hif .jp2 .j2k .tga "
    ".ras .pcx".split()
)
"""The endings of file names that mark pictures."""

_TIFF = re.compile(rb"II[*+]\0|MM\0[*+]")
_HEIC = re.compile(rb"....ftyp(?!avi[fs])(....){0,10}?he[iv][cxms]", re.DOTALL)
_DEEP_READERS = {
    "PNG": deep_formats.deep_png,
    "PPM": deep_formats.deep_ppm,
    "JPEG2000": deep_formats.deep_jpeg2000,
    "AVIF": deep_formats.deep_avif,
}


def read_image(path: str | Path) -> Image:
    """Read a picture, upright, as grey or RGB: `uint8`, or `uint16` on the full scale if it has more than 8 bits.

    The content tells the format, whatever the name. A notice tells of anything that is dropped, such as transparency
    or further frames. A file that is damaged, past `MAX_PIXELS`, or needs an extra raises `InputError`.
    """
    head = b""
    try:
        with warnings.catch_warnings(), open(path, "rb") as file:
            warnings.filterwarnings("ignore", module="PIL")  # of its own limit on size, and of odd metadata
            head = file.peek(HEAD_BYTES)
            picture = _read(file if file.seekable() else io.BytesIO(file.read()), head, path)
            return Image.of(picture.shown(path) if isinstance(picture, Raster) else _shown(picture, path))
    except (InputError, MemoryError, Warning):
        raise
    except Pillow.DecompressionBombError:
        raise too_large(path) from None
    except UnidentifiedImageError:
        if kind_of(head) == "a picture":
            raise InputError(f"Cannot read the picture {path}: it is damaged, cut short, or of a rare kind.") from None
        raise InputError(f"{path} is not a picture in a known format ({', '.join(FORMATS)}, HEIC).") from None
    except Exception as error:  # on damaged files, these libraries raise errors of almost every type
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({' '.join(str(error).split())})"
        raise InputError(f"Cannot read the picture {path}: {reason}.") from None


def _read(file: io.BufferedReader | io.BytesIO, head: bytes, path: str | Path) -> Raster | Pillow.Image:
    def content() -> bytes:
        file.seek(0)
        return file.read()

    if _HEIC.match(head):
        return deep_formats.heic(content(), path)
    if _TIFF.match(head):
        from softbit.io.deep_tiff import deep_tiff  # tifffile is slow to import

        if raster := deep_tiff(content(), path):
            return raster
    Pillow.init()
    # Given a name, Pillow maps an uncompressed file into memory, which scrambles a TIFF that is stored on its side.
    picture = Pillow.open(file, formats=[name for name in FORMATS if name in Pillow.OPEN])
    require_size(*picture.size, path)
    if getattr(picture, "n_frames", 1) > 1 and picture.format != "MPO":
        notice_frames(path)
    if (reader := _DEEP_READERS.get(picture.format or "")) and (raster := reader(content(), picture, path)):
        return raster
    return ImageOps.exif_transpose(picture)


def _shown(picture: Pillow.Image, path: str | Path) -> Array:
    if picture.mode.startswith("I") or picture.mode == "F":
        return Raster(np.asarray(picture)).shown(path)
    grey = picture.mode in ("1", "L", "LA", "La")
    paletted = picture.mode in ("P", "PA")
    if picture.has_transparency_data:
        picture = picture.convert("RGBA")
        if np.asarray(picture.getchannel("A")).min() < 255:
            notice_transparency(path)
        picture = Pillow.alpha_composite(Pillow.new("RGBA", picture.size, "white"), picture)
    pixels = np.asarray(picture.convert("L" if grey else "RGB"))
    return pixels[..., 0] if paletted and (pixels == pixels[..., :1]).all() else pixels
