"""JPEG 2000 (ITU-T T.800, 2002): five levels and one layer, by OpenJPEG through Pillow.

A tile's data is one byte and then the packets. The byte tells the filters, the depth, and how many empty packets
were left off the end; the rest of the codestream's header follows from those and the size. Data that begins with a
marker is a whole codestream: that is the form of the first release, and of a header that cannot be rebuilt.
"""

import struct
from typing import Any

import numpy as np

from softbit import Array
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.native import Shape, opened, require_size, require_support, saved

_START_AND_SIZE, _COMMENT, _START_OF_TILE, _END = b"\xff\x4f\xff\x51", b"\xff\x64", b"\xff\x90", b"\xff\xd9"
_TILE_HEAD = struct.Struct(">2sHHIBB2s")
_EMPTY_PACKET, _MOST_EMPTY = b"\x80", 31
_LEVELS = 5
_LEVELS_DB = (0, 3000, 3500), (10, 70, 120)  # the PSNR that a level aims at; only 16 bits reach past 70 dB

# OpenJPEG's quantiser steps for the 9/7 filters at 8 bits, each an exponent of 5 bits and a mantissa of 11 (A.6.4).
# They are part of the stream format.
_LOW_STEPS = (0x4000, 0x4824, 0x5F52, 0x6738, 0x6F20, 0x7720)  # by the number of levels
_HIGH_STEPS = ((0x57D3, 0x5762), (0x5005, 0x5047), (0x6750, 0x6768), (0x6F00, 0x6EE0), (0x76F0, 0x76C0))  # finest first


class JPEG2000(Codec):
    """JPEG 2000 under a CRC, without its header. Any error loses the whole picture. Grey keeps a depth of 16 bits.

    The quality q aims at a PSNR of 10 + 0.6 q dB with the 9/7 filters, and 100 keeps every bit plane. A budget that
    holds an exact copy gets one, by the reversible 5/3 filters.
    """

    name = "jpeg2000"
    finest = 3500

    def level_of(self, quality: float) -> int:
        return level if (level := round(quality / 100 * _LEVELS_DB[0][1])) < _LEVELS_DB[0][1] else self.finest

    def keeps_16_bits(self, shape: Shape) -> bool:
        return len(shape) == 2

    def compress(self, pixels: Array, level: int) -> bytes:
        layers = [float(np.interp(level, *_LEVELS_DB))] if level < self.finest else None
        return _compressed(pixels, reversible=False, quality_mode="dB", quality_layers=layers)

    def compress_exactly(self, pixels: Array) -> bytes:
        return _compressed(pixels, reversible=True)

    def decompress(self, data: bytes, shape: Shape) -> Array:
        require_support("jpg_2000")
        if data[0] != 0xFF:
            packets = data[1:] + _EMPTY_PACKET * (data[0] >> 2)
            data = _codestream(packets, shape, deep=bool(data[0] & 2), reversible=bool(data[0] & 1))
        start, width, height, *grid, channels = struct.unpack_from(">4s4x8IH", data)
        require_size((height, width), shape)
        if (start, grid, channels) != (_START_AND_SIZE, [0, 0, width, height, 0, 0], 1 if len(shape) == 2 else 3):
            raise ValueError("it is not a codestream of one tile with the picture's colours")
        return opened(data, "JPEG2000", shape)


def _compressed(pixels: Array, *, reversible: bool, **rate: Any) -> bytes:
    require_support("jpg_2000")
    stream = saved(
        pixels,
        "JPEG2000",
        no_jp2=True,
        irreversible=not reversible,
        mct=int(pixels.ndim == 3),
        num_resolutions=_levels(pixels.shape) + 1,
        **rate,
    )
    position = 2
    while (marker := stream[position : position + 2]) != _START_OF_TILE:
        end = position + 2 + struct.unpack_from(">H", stream, position + 2)[0]
        stream, position = (stream[:position] + stream[end:], position) if marker == _COMMENT else (stream, end)
    packets, deep = stream[position + _TILE_HEAD.size : -len(_END)], pixels.itemsize == 2
    if stream != _codestream(packets, pixels.shape, deep=deep, reversible=reversible):
        return stream
    empty = min(len(packets) - len(packets.rstrip(_EMPTY_PACKET)), _MOST_EMPTY)
    return bytes([empty << 2 | deep << 1 | reversible]) + packets[: len(packets) - empty]


def _levels(shape: Shape) -> int:
    return min(_LEVELS, min(shape[:2]).bit_length() - 1)


def _codestream(packets: bytes, shape: Shape, *, deep: bool, reversible: bool) -> bytes:
    """Put the segments SIZ, COD, QCD and SOT (Annex A) around the packets of one tile."""
    (height, width), colours, levels, bits = shape[:2], 1 if len(shape) == 2 else 3, _levels(shape), 8 << deep
    size = struct.pack(">H8IH", 0, *(width, height, 0, 0) * 2, colours) + bytes([bits - 1, 1, 1]) * colours
    coding = struct.pack(">BBHBBBBBB", 0, 0, 1, colours == 3, levels, 4, 4, 0, reversible)
    if reversible:
        steps = bytes([0x40, *(bits + gain << 3 for gain in (0, *(1, 1, 2) * levels))])
    else:
        high = [step for sides, corner in reversed(_HIGH_STEPS[:levels]) for step in (sides, sides, corner)]
        steps = b"\x42" + b"".join((step + (bits - 8 << 11)).to_bytes(2) for step in (_LOW_STEPS[levels], *high))
    segments = {0x51: size, 0x52: coding, 0x5C: steps}
    header = b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments.items())
    tile = _TILE_HEAD.pack(_START_OF_TILE, 10, 0, _TILE_HEAD.size + len(packets), 0, 1, b"\xff\x93")
    return _START_AND_SIZE[:2] + header + tile + packets + _END
