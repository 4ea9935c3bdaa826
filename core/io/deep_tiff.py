"""TIFF of more than 8 bits, read by tifffile: integers or floats, grey or colour, in planes or not."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile
from PIL import Image as Pillow

from softbit.config.errors import InputError, notice
from softbit.io.deep_formats import MissingExtra
from softbit.io.rasters import Raster, notice_frames, require_size
from softbit.numerics.arrays import Array

_PHOTOMETRIC = tifffile.PHOTOMETRIC
_CHANNELS = {_PHOTOMETRIC.MINISWHITE: 1, _PHOTOMETRIC.MINISBLACK: 1, _PHOTOMETRIC.RGB: 3, _PHOTOMETRIC.SEPARATED: 4}
_ALPHA: dict[int, Literal["straight", "premultiplied"]] = {1: "premultiplied", 2: "straight"}
_MOST_SAMPLES = 8


def deep_tiff(content: bytes, path: str | Path) -> Raster | None:
    """Return the first page, or `None` if it is Pillow's to read."""
    with _complaints() as complaints, tifffile.TiffFile(io.BytesIO(content)) as file:
        page: Any = file.pages.first
        if np.max(page.bitspersample) <= 8 or not (channels := _CHANNELS.get(page.photometric)):
            return None
        require_size(page.imagewidth, page.imagelength * page.imagedepth, path)
        require_size(page.tilewidth, page.tilelength, path)
        if not channels <= page.samplesperpixel <= _MOST_SAMPLES:
            raise InputError(f"{path} has {page.samplesperpixel} samples in a pixel, so it is neither grey nor colour.")
        if any(
            start + length > len(content) for start, length in zip(page.dataoffsets, page.databytecounts, strict=True)
        ):
            raise EOFError("its pixels lie past its end")
        values = _samples(page, content, path)
        if len(file.pages) > 1:
            notice_frames(path)
        if complaints:
            notice(f"{path} is damaged or cut short, though its first picture can be read ({complaints[0]}).")
        alpha = _ALPHA.get(page.extrasamples[0]) if page.extrasamples and values.shape[2] > channels else None
        if values.shape[2] > channels and not alpha:
            notice(f"{path} has {values.shape[2]} channels, of which the first {channels} are used.")
        return Raster(
            values[..., : channels + bool(alpha)],
            page.bitspersample,
            alpha,
            "ink" if page.photometric in (_PHOTOMETRIC.MINISWHITE, _PHOTOMETRIC.SEPARATED) else "light",
            int(page.tags.valueof("Orientation", 1)),
        )


def _samples(page: Any, content: bytes, path: str | Path) -> Array:
    """Return the shape `(height, width, samples)`."""
    try:
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    except (ValueError, NotImplementedError, ImportError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
        if (values := _through_pillow(page, content)) is None:
            raise MissingExtra(path, "a deep TIFF in a rare coding", "imagecodecs") from None
        return values
    return np.concatenate(list(planes), axis=-1)


def _through_pillow(page: Any, content: bytes) -> Array | None:
    """Without imagecodecs, tifffile lacks LZW. Pillow has it, and is shown the page's bytes as 8-bit grey pixels."""
    samples, width = page.samplesperpixel, page.imagewidth
    if page.bitspersample % 8 or page.predictor > 2 or (samples > 1 and page.planarconfig == 2):
        if samples > 1 or (page.dtype.kind != "u" and page.parent.byteorder == ">"):
            return None
        return _retagged(content, {"Orientation": 1, "PhotometricInterpretation": 1})[..., None]
    size = samples * page.dtype.itemsize
    tags = {"ImageWidth": width * size, "TileWidth": page.tilewidth * size, "BitsPerSample": 8, "ExtraSamples": ()}
    tags |= dict.fromkeys(
        ["SamplesPerPixel", "PhotometricInterpretation", "SampleFormat", "Predictor", "Orientation"], 1
    )
    words = _retagged(content, tags).view(f"{page.parent.byteorder}u{page.dtype.itemsize}").reshape(-1, width, samples)
    words = words.astype(words.dtype.newbyteorder("="))
    if page.predictor == 2:  # differences from the pixel to the left, within each tile
        for left in range(0, width, step := page.tilewidth or width):
            np.cumsum(tile := words[:, left : left + step], axis=1, dtype=words.dtype, out=tile)
    values: Array = words.view(page.dtype)
    return values


def _retagged(content: bytes, values: dict[str, Any]) -> Array:
    with tifffile.TiffFile(copy := io.BytesIO(content)) as file:
        for name in filter((tags := file.pages.first.tags).__contains__, values):
            tags[name].overwrite(values[name], dtype=tifffile.DATATYPE.LONG if name.endswith("Width") else None)
    with Pillow.open(io.BytesIO(copy.getvalue()), formats=["TIFF"]) as picture:
        return np.asarray(picture)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs the damage that it reads past. Collect that, in place of lines on the terminal."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            messages.append(record.getMessage().rpartition("> ")[2])
        return False

    (logger := logging.getLogger("tifffile")).addFilter(collect)
    try:
        yield messages
    finally:
        logger.removeFilter(collect)
