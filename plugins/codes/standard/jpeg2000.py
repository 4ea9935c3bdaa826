"""JPEG 2000 (ITU-T T.800): 9/7 filters, five levels and one layer, by OpenJPEG through Pillow.

A tile's data is a bare codestream without its comment.
"""

import struct

from softbit import Array
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.native import Shape, opened, require_size, require_support, saved

_START_AND_SIZE, _COMMENT, _START_OF_TILE = b"\xff\x4f\xff\x51", b"\xff\x64", b"\xff\x90"
_RESOLUTIONS = 6
_LEAST_DB, _DB_PER_LEVEL = 10.0, 0.02


class JPEG2000(Codec):
    """JPEG 2000 under a CRC. Any error loses the whole picture. Grey keeps a depth of 16 bits.

    The quality q aims at a PSNR of 10 + 0.6 q dB, and 100 keeps every bit plane.
    """

    name = "jpeg2000"
    finest = 3000

    def keeps_16_bits(self, shape: Shape) -> bool:
        return len(shape) == 2

    def compress(self, pixels: Array, level: int) -> bytes:
        require_support("jpg_2000")
        stream = saved(
            pixels,
            "JPEG2000",
            no_jp2=True,
            irreversible=True,
            mct=int(pixels.ndim == 3),
            num_resolutions=min(_RESOLUTIONS, min(pixels.shape[:2]).bit_length()),
            quality_mode="dB",
            quality_layers=[_LEAST_DB + _DB_PER_LEVEL * level] if level < self.finest else None,
        )
        position = 2
        while (marker := stream[position : position + 2]) != _START_OF_TILE:
            end = position + 2 + struct.unpack_from(">H", stream, position + 2)[0]
            if marker == _COMMENT:
                return stream[:position] + stream[end:]
            position = end
        return stream

    def decompress(self, data: bytes, shape: Shape) -> Array:
        require_support("jpg_2000")
        start, width, height, *grid, channels = struct.unpack_from(">4s4x8IH", data)
        require_size((height, width), shape)
        if (start, grid, channels) != (_START_AND_SIZE, [0, 0, width, height, 0, 0], 1 if len(shape) == 2 else 3):
            raise ValueError("it is not a codestream of one tile with the picture's colours")
        return opened(data, "JPEG2000", shape)
