"""Turning the samples of a deep picture file into 16-bit grey or RGB, as a viewer shows them."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from softbit.config.errors import InputError, notice
from softbit.numerics.arrays import Array
from softbit.signals.streams import Image

MAX_PIXELS = 80_000_000
"""The most pixels that a picture may have."""

WHITE = 65535

# By the EXIF orientation: whether rows and columns change places, and then the steps down and across.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


class Raster(NamedTuple):
    """Samples as a file stores them: `(height, width)` or `(height, width, channels)`, with any alpha last."""

    values: Array
    bits: int = 16
    """How many bits of an integer are used."""

    alpha: Literal["straight", "premultiplied"] | None = None
    colours: Literal["light", "ink"] = "light"
    """Whether more means lighter (grey, RGB) or darker (white as zero, CMYK)."""

    orientation: int = 1

    def shown(self, path: str | Path) -> Array:
        """Return the pixels, upright and on white. Notices name the file as `path`."""
        values = np.atleast_3d(self.values)
        pixels = _on_full_scale(values[..., :-1] if self.alpha else values, self.bits, path)
        if self.colours == "ink":
            pixels = WHITE - pixels
            if pixels.shape[2] == 4:
                pixels = np.rint(pixels[..., :3] * (pixels[..., 3:] / np.float32(WHITE))).astype(np.uint16)
        if self.alpha:
            opacity = (values[..., -1:] / (1 if values.dtype.kind == "f" else (1 << self.bits) - 1)).clip(0, 1)
            if opacity.min() < 1:
                notice_transparency(path)
                covered = pixels * opacity if self.alpha == "straight" else pixels
                pixels = np.rint(covered + WHITE * (1 - opacity)).clip(0, WHITE).astype(np.uint16)
        turned, down, across = _ORIENTATIONS.get(self.orientation, (False, 1, 1))
        pixels = (pixels.swapaxes(0, 1) if turned else pixels)[::down, ::across]
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def at_depth(image: Image, depth: int | None) -> Image:
    """Return a picture that uses the lowest `depth` of its 16 bits, stretched to the full scale.

    A 12-bit camera or scanner saves values up to 4,095 in 16-bit words. Taken as they are, the picture is nearly
    black, and its PSNR is 24 dB too high. Stretched, its PSNR is that against a peak of 4,095. With no `depth` the
    picture is returned as it is, with a notice if its top bits are unused. So is one of 8 bits, in silence.

    >>> at_depth(Image.of(np.array([[0, 1365, 4095]], np.uint16)), 12).data[0].tolist()
    [[0, 21845, 65535]]
    """
    if depth is not None and not 1 <= depth <= 16:
        raise InputError(f"A picture's depth is 1 to 16 bits, not {depth}.")
    if image.peak < WHITE:
        return image
    used = int(image.data.max(initial=0)).bit_length()
    if depth is None:
        if 0 < used < 15:
            notice(
                f"A 16-bit picture uses only its lowest {used} bits, so it is nearly black, and its PSNR against a "
                f"peak of 65,535 flatters by {6 * (16 - used)} dB. State its depth: `depth = {used}` in the source, "
                "or softbit.at_depth in Python."
            )
        return image
    if used > depth:
        raise InputError(
            f"`depth` is {depth}, but the picture holds values of {used} bits. "
            "A file that states its own depth needs no such key."
        )
    return image.with_data(_stretched(image.data, depth))


def require_size(width: int, height: int, path: str | Path) -> None:
    if width * height > MAX_PIXELS:
        raise too_large(path)


def too_large(path: str | Path) -> InputError:
    return InputError(f"{path} is larger than the limit of {MAX_PIXELS:,} pixels.")


def notice_transparency(path: str | Path) -> None:
    notice(f"{path} has transparency, which is dropped: it is shown on white.")


def notice_frames(path: str | Path) -> None:
    notice(f"{path} has several frames; only the first is used.")


def _stretched(values: Array, bits: int) -> Array:
    wide = values if bits == 16 else np.rint(values * (WHITE / ((1 << bits) - 1)))
    return wide.astype(np.uint16)


def _on_full_scale(values: Array, bits: int, path: str | Path) -> Array:
    if values.dtype.kind in "iu" and bits <= 16 and values.min() >= 0:
        return _stretched(values, bits)
    if values.dtype.kind == "c" or not np.isfinite(values).all():
        raise InputError(f"Cannot read the picture {path}: some pixels are not real numbers.")
    low, high = min(float(values.min()), 0.0), max(float(values.max()), 1.0)
    notice(f"{path} has negative values or more than 16 bits; its range {low:g} to {high:g} is scaled to 16 bits.")
    scaled: Array = np.rint((values.astype(np.float64) - low) * (WHITE / (high - low))).astype(np.uint16)
    return scaled
