"""JPEG's markers and tables (ITU-T T.81, 1992, Annex B), which the receiver writes for itself.

Of a baseline file, only the entropy-coded scan is news to the receiver. The frame header follows from the picture's
size, and the quantiser's steps from one number. Huffman tables are the examples of Annex K, or else are sent in about
half the bits that a file spends on them.
"""

import struct
import tomllib
from functools import cache
from importlib import resources
from typing import NamedTuple, Self

import numpy as np

from softbit import SideReader, SideWriter
from softbit.plugins.codes.standard.native import Shape

START, END = b"\xff\xd8", b"\xff\xd9"
_STEPS, _FRAME, _HUFFMAN, _SCAN = 0xDB, 0xC0, 0xC4, 0xDA
_LENGTHS = 16
_LONGEST_HEAD = 1024


class Head(NamedTuple):
    """What a baseline file's header holds beside the picture's size."""

    flat: bool
    """Whether one step serves all frequencies."""

    scale: int
    """That step, or else libjpeg's quality, by which it scales the example tables."""

    subsampled: bool
    huffman: tuple[bytes, ...] = ()
    """The DC and AC tables of luminance, then of chrominance. Empty for the examples."""

    def packed(self) -> bytes:
        """The first bit is 0, which tells this from a marker."""
        fields = SideWriter()
        for flag in (False, self.flat, self.subsampled, bool(self.huffman)):
            fields.flag(flag)
        fields.fixed(self.scale, 8)
        for table, example in zip(self.huffman, _example_huffman(), strict=False):
            counts, unused = table[:_LENGTHS].rstrip(b"\0"), list(example[_LENGTHS:])
            fields.fixed(len(counts) - 1, 4)
            fields.counts(list(counts))
            # The example lists likely symbols first, so a symbol's place among those not yet named is small.
            places = []
            for symbol in table[_LENGTHS:]:
                places.append(unused.index(symbol))
                unused.remove(symbol)
            fields.counts(places)
        return np.packbits(fields.to_bits()).tobytes()

    @classmethod
    def unpacked(cls, data: bytes, shape: Shape) -> tuple[Self, bytes]:
        """Undo `packed`, and return the bytes that follow too."""
        fields = SideReader(bits := np.unpackbits(np.frombuffer(data[:_LONGEST_HEAD], np.uint8)))
        _, flat, subsampled, own_tables = (fields.flag() for _ in range(4))
        if not (scale := fields.fixed(8, 255 if flat else 100)):
            raise ValueError("its quantiser has no step")
        tables = []
        for example in _example_huffman()[: 2 * _kinds(shape) * own_tables]:
            counts, unused = fields.counts(fields.fixed(4) + 1, 255).tolist(), list(example[_LENGTHS:])
            symbols = [unused.pop(place) for place in fields.counts(sum(counts)).tolist()]
            tables.append(bytes(counts).ljust(_LENGTHS, b"\0") + bytes(symbols))
        return cls(flat, scale, subsampled, tuple(tables)), data[-((fields.remaining - len(bits)) // 8) :]

    def written(self, shape: Shape) -> bytes:
        """Return the segments of the file, up to its scan."""
        colours, kinds = 1 if len(shape) == 2 else 3, range(_kinds(shape))
        frame = struct.pack(">BHHB", 8, *shape[:2], colours)
        components = bytes([1, 0x22 if self.subsampled else 0x11, 0, 2, 0x11, 1, 3, 0x11, 1][: 3 * colours])
        tables = (self.huffman or _example_huffman())[: 2 * len(kinds)]
        segments = [
            *((_STEPS, bytes([kind]) + self.steps(kind)) for kind in kinds),
            (_FRAME, frame + components),
            *((_HUFFMAN, bytes([number % 2 << 4 | number // 2]) + table) for number, table in enumerate(tables)),
            (_SCAN, bytes([colours, *[1, 0, 2, 0x11, 3, 0x11][: 2 * colours], 0, 63, 0])),
        ]
        return b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments)

    def steps(self, kind: int) -> bytes:
        if self.flat:
            return bytes([self.scale] * 64)
        percent = 5000 // self.scale if self.scale < 50 else 200 - 2 * self.scale
        return bytes(min(max((step * percent + 50) // 100, 1), 255) for step in _examples()[kind]["steps"])


def split(file: bytes) -> tuple[bytes, tuple[bytes, ...], bytes]:
    """Return a file's segments without the application's own, its Huffman tables, and its scan."""
    position, marker, segments = len(START), 0, []
    while marker != _SCAN:
        marker, length = struct.unpack_from(">xBH", file, position)
        segments.append(file[position : position + 2 + length])
        position += 2 + length
    header = b"".join(segment for segment in segments if segment[1] < 0xE0)
    return header, tuple(segment[5:] for segment in segments if segment[1] == _HUFFMAN), file[position : -len(END)]


def _kinds(shape: Shape) -> int:
    return 1 if len(shape) == 2 else 2


@cache
def _examples() -> list[dict[str, list[int]]]:
    text = resources.files(__package__).joinpath("tables", "jpeg.toml").read_text("ascii")
    return list(tomllib.loads(text).values())


def _example_huffman() -> tuple[bytes, ...]:
    return tuple(bytes(kind[part]) for kind in _examples() for part in ("dc", "ac"))
