"""HEVC intra (ITU-T H.265), the coding inside BPG and HEIC: x265 and libde265, through pillow-heif.

A tile's data is the video, sequence and picture parameter sets, each after one byte of length, and then the one
slice. The sets would take 75 bytes, much of a thumbnail's budget, so they are deflated against the usual ones.
The tile is padded to whole coding blocks, and to the least size that the encoder takes.
"""

import importlib
import io
import struct
import zlib
from typing import Any, Literal

import numpy as np
from pydantic import Field

from softbit import Array, ConfigError, SideReader
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.heif import box, find_box, heif_file
from softbit.plugins.codes.standard.native import Shape, require_size

_PARAMETER_SETS = [32, 33, 34]
_INTRA_SLICES = (19, 20)
_BLOCK, _LEAST_SIDE = 8, 64
_PROFILE_BYTES = 12
_CONFIGURATION_HEAD = 22
_LONGEST_SETS = 3 * 256

_USUAL_SETS = bytes.fromhex(
    "1840010c01ffff03700000030090000003000003001eba0240"
    "2b42010103700000030090000003000003001ea020810596ea4929ae6e021a0c0800000300c8000003000840 064401c1718112"
    "1740010c01ffff0408000003009ff800000300001eba0240"
    "264201010408000003009ff800000300001ec08204165ba924a6b9b02000000303200000030021 064401c1718112"
    "1740010c01ffff0408000003009e3800000300001eba0240"
    "2a4201010408000003009e3800000300001e90041020b2dd492535cdc04341810000030019000003000108 064401c1718112"
)
"""Those of 64 x 64 pixels in 4:2:0, grey and 4:4:4. This dictionary is part of the stream format."""


class HEVC(Codec):
    """HEVC intra, as in BPG, tuned for PSNR, under a CRC. It needs the extra `softbit[hevc]`."""

    name = "hevc"
    finest = 51
    one_sided = ("quality", "subsampling")

    subsampling: Literal["4:4:4", "4:2:0"] = Field(default="4:4:4", description="The resolution of colour.")

    def compress(self, pixels: Array, level: int) -> bytes:
        shape, file = _padded(pixels.shape), io.BytesIO()
        padded = np.pad(pixels, [(0, new - old) for new, old in zip(shape, pixels.shape, strict=True)], mode="edge")
        # With its psychovisual options on, x265 also quantises 4:4:4 colour coarsely, which costs 0.6 dB.
        x265 = {
            "qp": self.finest - level,
            "ipratio": 1,
            "psy-rd": 0,
            "psy-rdoq": 0,
            "pools": "none",
            "frame-threads": 1,
        }
        _library().encode(
            "L" if pixels.ndim == 2 else "RGB",
            (shape[1], shape[0]),
            padded.tobytes(),
            file,
            quality=50,
            tile_size=0,
            chroma=self.subsampling.replace(":", ""),
            enc_params={"preset": "slow", "tune": "psnr"} | {f"x265:{key}": value for key, value in x265.items()},
        )
        sets, data = _parameter_sets(find_box(file.getvalue(), b"hvcC")), find_box(file.getvalue(), b"mdat")
        if list(map(_kind, sets)) != _PARAMETER_SETS or int.from_bytes(data[:4]) != len(data) - 4:
            raise ConfigError("This pillow-heif's encoder wrote something other than a single slice.")
        deflater = zlib.compressobj(9, wbits=-zlib.MAX_WBITS, zdict=_USUAL_SETS)
        return deflater.compress(b"".join(bytes([len(unit)]) + unit for unit in sets)) + deflater.flush() + data[4:]

    def decompress(self, data: bytes, shape: Shape) -> Array:
        library, inflater = _library(), zlib.decompressobj(-zlib.MAX_WBITS, _USUAL_SETS)
        stream = io.BytesIO(inflater.decompress(data, _LONGEST_SETS))
        sets, picture = [stream.read(stream.read(1)[0]) for _ in _PARAMETER_SETS], inflater.unused_data
        if list(map(_kind, sets)) != _PARAMETER_SETS or _kind(picture) not in _INTRA_SLICES:
            raise ValueError("it is not a still picture")
        padded = _padded(shape)
        file = heif_file(b"heix", b"hvc1", padded, _configuration(sets, padded), len(picture).to_bytes(4) + picture)
        pixels = np.array(library.open_heif(io.BytesIO(file)))
        if pixels.shape != padded:
            raise ValueError(f"it holds a picture of the shape {pixels.shape}, not {padded}")
        return pixels[: shape[0], : shape[1]]


def _library() -> Any:
    try:
        return importlib.import_module("pillow_heif")
    except ImportError:
        raise ConfigError("hevc: This codec needs the extra `hevc`. Run: pip install pillow-heif") from None


def _padded(shape: Shape) -> Shape:
    return (*(max(side + -side % _BLOCK, _LEAST_SIDE) for side in shape[:2]), *shape[2:])


def _kind(unit: bytes) -> int:
    return unit[0] >> 1


def _parameter_sets(configuration: bytes) -> list[bytes]:
    stream, sets = io.BytesIO(configuration[_CONFIGURATION_HEAD:]), []
    for _ in range(stream.read(1)[0]):
        for _ in range(int.from_bytes(stream.read(3)[1:])):
            sets.append(stream.read(int.from_bytes(stream.read(2))))
    return sets


def _configuration(sets: list[bytes], shape: Shape) -> bytes:
    """Check the size in the sequence parameter set (section 7.3.2.2), and return the box that holds the sets."""
    sequence = sets[1][2:].replace(b"\0\0\3", b"\0\0")  # without the bytes that prevent start codes
    profile = sequence[1 : 1 + _PROFILE_BYTES]
    fields = SideReader(np.unpackbits(np.frombuffer(sequence[1 + _PROFILE_BYTES :], np.uint8)))
    sublayers, _, chroma = sequence[0] >> 1 & 7, fields.count(), fields.count(most=3)
    if sublayers or (chroma == 3 and fields.flag()):
        raise ValueError("it has temporal layers or separate colour planes")
    width, height = fields.count(), fields.count()
    require_size((height, width), shape)
    head = struct.pack(">B12sHBBBBHBB", 1, profile, 0xF000, 0xFC, 0xFC | chroma, 0xF8, 0xF8, 0, 0x0F, len(sets))
    return box(b"hvcC", head, *(struct.pack(">BHH", 0x80 | _kind(unit), 1, len(unit)) + unit for unit in sets))
