"""AVIF: one intra frame of AV1, encoded by libaom through Pillow.

A tile's data is one byte of length, the payload of the sequence header, and that of the frame. The framing of
these two units (OBUs) and the container are rebuilt by the receiver.
"""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from PIL import AvifImagePlugin
from pydantic import Field

from softbit import Array, ConfigError, SideReader
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.heif import box, find_box, heif_file
from softbit.plugins.codes.standard.native import Shape, opened, overridden, require_size, require_support, saved

_SEQUENCE_HEADER, _TEMPORAL_DELIMITER, _FRAME = 1, 2, 6
_DRAFT_SPEED = 6
_WIDE_STEPS = range(56, 63)  # each of these levels is 10% to 30% larger than the one before


class AVIF(Codec):
    """AVIF (AV1 intra) tuned for PSNR, under a CRC. Any error loses the whole picture."""

    name = "avif"
    finest = 63
    one_sided = ("quality", "speed", "subsampling", "matrix")

    speed: int = Field(
        default=6, ge=0, le=9, description="The encoder's haste. Speed 5 gains about 0.3 dB on 6, in 5 times as long."
    )
    subsampling: Literal["4:4:4", "4:2:0"] = Field(default="4:4:4", description="The resolution of colour.")
    matrix: int | None = Field(
        default=None,
        ge=0,
        le=15,
        description="AV1's quantisation matrix, from steep to flat. By default flat, unless another suits the budget.",
    )

    def trimmed(self, level: int) -> list[Self]:
        matrices = range(13, 7, -1) if self.matrix is None and level in _WIDE_STEPS else ()
        return [self.model_copy(update={"matrix": matrix}) for matrix in matrices]

    def draft(self) -> Self:
        return self.model_copy(update={"speed": max(self.speed, _DRAFT_SPEED)})

    def compress(self, pixels: Array, level: int) -> bytes:
        require_support("avif")
        if AvifImagePlugin.get_codec_version("aom") is None:
            raise ConfigError("This Pillow was built without the AV1 encoder libaom. Its usual wheels have it.")
        matrix = {"enable-qm": "1", "qm-min": str(self.matrix), "qm-max": str(self.matrix)}
        file = saved(
            pixels,
            "AVIF",
            codec="aom",
            speed=self.speed,
            subsampling="4:0:0" if pixels.ndim == 2 else self.subsampling,
            range="full",
            max_threads=1,
            autotiling=False,
            advanced={
                "end-usage": "q",
                "cq-level": str(self.finest - level),
                "tune": "psnr",
                "enable-cdef": "1",  # off by default for still pictures, though it gains 0.1 dB
                "sb-size": "64",
                **({} if self.matrix is None else matrix),
            },
        )
        units = [unit for unit in _units(find_box(file, b"mdat")) if unit[0] != _TEMPORAL_DELIMITER]
        if [kind for kind, _ in units] != [_SEQUENCE_HEADER, _FRAME]:
            raise ConfigError("This Pillow's AVIF encoder wrote something other than a single still frame.")
        (_, header), (_, frame) = units
        return bytes([len(header)]) + header + frame

    def decompress(self, data: bytes, shape: Shape) -> Array:
        require_support("avif")
        header, frame = data[1 : 1 + data[0]], data[1 + data[0] :]
        units = _unit(_TEMPORAL_DELIMITER, b"") + _unit(_SEQUENCE_HEADER, header) + _unit(_FRAME, frame)
        file = heif_file(b"avif", b"av01", shape, _configuration(header, shape), units)
        with overridden(AvifImagePlugin, "DEFAULT_MAX_THREADS", 1):  # a study has a worker on each core
            return opened(file, "AVIF", shape)


def _configuration(header: bytes, shape: Shape) -> bytes:
    """Check the size in a sequence header (AV1, section 5.5), and return the box that repeats its profile."""
    fields = SideReader(np.unpackbits(np.frombuffer(header, np.uint8)))
    profile, still_and_reduced, level = fields.fixed(3), fields.fixed(2), fields.fixed(5)
    if profile > 1 or still_and_reduced != 0b11:  # only under a reduced header can no frame claim its own size
        raise ValueError("it is not a still picture")
    width_bits, height_bits = fields.fixed(4) + 1, fields.fixed(4) + 1
    width, height = fields.fixed(width_bits) + 1, fields.fixed(height_bits) + 1
    require_size((height, width), shape)
    monochrome, subsampled = len(shape) == 2, profile == 0
    return box(b"av1C", bytes([0x81, profile << 5 | level, 0x10 * monochrome | 0x0C * subsampled, 0]))


def _units(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each unit's type and payload. Its size is in base 128, the lowest digit first."""
    position = 0
    while position < len(data):
        kind, size, shift = data[position] >> 3, 0, 0
        while True:
            position += 1
            size, shift = size | (data[position] & 0x7F) << shift, shift + 7
            if data[position] < 0x80:
                break
        position += 1 + size
        yield kind, data[position - size : position]


def _unit(kind: int, payload: bytes) -> bytes:
    head, size = [kind << 3 | 0b10], len(payload)
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + payload
