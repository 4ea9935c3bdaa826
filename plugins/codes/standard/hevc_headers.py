"""HEVC's parameter sets (ITU-T H.265, section 7.3.2), which the receiver writes for itself.

The three sets and the slice's header would take 80 bytes, much of a thumbnail's budget. Those that x265 usually writes
differ only in the picture's size and level, so one byte names them. Any others are deflated against the usual ones,
each after a byte of length, as in the first release. The named form begins with a block type that deflate forbids.
"""

import io
import re
import struct
import zlib

import numpy as np

from softbit import SideReader, SideWriter
from softbit.plugins.codes.standard.heif import box
from softbit.plugins.codes.standard.native import Shape, require_size

_PARAMETER_SETS = [32, 33, 34]
_INTRA_SLICES = (19, 20)
_SLICE_HEAD = b"\x28\x01"
_PROFILE_BYTES = 12
_CONFIGURATION_HEAD = 22
_LONGEST_SETS = 3 * 256
_NAMED = 0b111
_VIDEO_LEVEL, _SEQUENCE_LEVEL = 17, 14  # where each set has its level, without the bytes that prevent start codes
_HIGHEST_LEVEL = 186

_USUAL_SETS = bytes.fromhex(
    "1840010c01ffff03700000030090000003000003001eba0240"
    "2b42010103700000030090000003000003001ea020810596ea4929ae6e021a0c0800000300c8000003000840 064401c1718112"
    "1740010c01ffff0408000003009ff800000300001eba0240"
    "264201010408000003009ff800000300001ec08204165ba924a6b9b02000000303200000030021 064401c1718112"
    "1740010c01ffff0408000003009e3800000300001eba0240"
    "2a4201010408000003009e3800000300001e90041020b2dd492535cdc04341810000030019000003000108 064401c1718112"
)
"""Those of 64 x 64 pixels in 4:2:0, grey and 4:4:4. They are part of the stream format."""


def packed(configuration: bytes, picture: bytes, shape: Shape) -> bytes:
    """Return a tile's data, given the encoder's box of parameter sets and its slice."""
    stream, sets = io.BytesIO(configuration[_CONFIGURATION_HEAD:]), []
    for _ in range(stream.read(1)[0]):
        for _ in range(int.from_bytes(stream.read(3)[1:])):
            sets.append(stream.read(int.from_bytes(stream.read(2))))
    _require_still_picture(sets, picture)
    level = _unescaped(sets[1])[_SEQUENCE_LEVEL]
    for number in range(3):
        if sets == _usual(number, shape, level) and picture.startswith(_SLICE_HEAD):
            return bytes([number << 3 | _NAMED]) + picture[len(_SLICE_HEAD) :]
    deflater = zlib.compressobj(9, wbits=-zlib.MAX_WBITS, zdict=_USUAL_SETS)
    return deflater.compress(b"".join(bytes([len(unit)]) + unit for unit in sets)) + deflater.flush() + picture


def unpacked(data: bytes, shape: Shape) -> tuple[bytes, bytes]:
    """Undo `packed`: return the box `hvcC` and the slice. Raise `ValueError` if they claim another size."""
    if data[0] & _NAMED == _NAMED:
        sets, picture = _usual(data[0] >> 3, shape, _HIGHEST_LEVEL), _SLICE_HEAD + data[1:]
    else:
        inflater = zlib.decompressobj(-zlib.MAX_WBITS, _USUAL_SETS)
        sets, picture = _split(inflater.decompress(data, _LONGEST_SETS), 3), inflater.unused_data
    _require_still_picture(sets, picture)
    sequence = _unescaped(sets[1])
    fields = _fields(sequence)
    chroma = _chroma_format(sequence, fields)
    width, height = fields.count(), fields.count()
    require_size((height, width), shape)
    profile = sequence[3 : 3 + _PROFILE_BYTES]
    head = struct.pack(">B12sHBBBBHBB", 1, profile, 0xF000, 0xFC, 0xFC | chroma, 0xF8, 0xF8, 0, 0x0F, len(sets))
    units = (struct.pack(">BHH", 0x80 | unit[0] >> 1, 1, len(unit)) + unit for unit in sets)
    return box(b"hvcC", head, *units), picture


def _usual(number: int, shape: Shape, level: int) -> list[bytes]:
    """Return one of the usual triples of sets, for another size and level."""
    video, sequence, picture = map(_unescaped, _split(_USUAL_SETS, 9)[3 * number : 3 * number + 3])
    old, new = _fields(sequence), SideWriter()
    chroma = _chroma_format(sequence, old)
    new.count(0)
    new.count(chroma)
    new.bits([0] * (chroma == 3))
    for side in (shape[1], shape[0]):
        old.count()
        new.count(side)
    new.bits(np.trim_zeros(old.bits(old.remaining), "b"))
    video = video[:_VIDEO_LEVEL] + bytes([level]) + video[_VIDEO_LEVEL + 1 :]
    sequence = sequence[:_SEQUENCE_LEVEL] + bytes([level]) + np.packbits(new.to_bits()).tobytes()
    return [re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", unit) for unit in (video, sequence, picture)]


def _split(sets: bytes, count: int) -> list[bytes]:
    stream = io.BytesIO(sets)
    return [stream.read(stream.read(1)[0]) for _ in range(count)]


def _unescaped(unit: bytes) -> bytes:
    return unit.replace(b"\0\0\3", b"\0\0")


def _fields(sequence: bytes) -> SideReader:
    return SideReader(np.unpackbits(np.frombuffer(sequence[_SEQUENCE_LEVEL + 1 :], np.uint8)))


def _chroma_format(sequence: bytes, fields: SideReader) -> int:
    """Read a sequence parameter set up to the picture's width."""
    sublayers, _, chroma = sequence[2] >> 1 & 7, fields.count(), fields.count(most=3)
    if sublayers or (chroma == 3 and fields.flag()):
        raise ValueError("it has temporal layers or separate colour planes")
    return chroma


def _require_still_picture(sets: list[bytes], picture: bytes) -> None:
    if [unit[0] >> 1 for unit in sets] != _PARAMETER_SETS or picture[0] >> 1 not in _INTRA_SLICES:
        raise ValueError("it is not a still picture")
