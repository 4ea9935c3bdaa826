"""Lossy WebP: one key frame of VP8 (RFC 6386). A tile's data is that frame, and the receiver rebuilds the file."""

import struct

from pydantic import Field

from softbit import Array, ConfigError
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.native import Shape, opened, require_size, require_support, saved

_HEAD = struct.Struct("<4sI8sI")
_LOSSY = b"WEBPVP8 "
_SIZE_MASK = (1 << 14) - 1


class WebP(Codec):
    """Lossy WebP under a CRC. Any error loses the whole picture. Colour is always 4:2:0."""

    name = "webp"
    finest = 100
    one_sided = ("quality", "method")

    method: int = Field(default=6, ge=0, le=6, description="The encoder's effort.")

    def compress(self, pixels: Array, level: int) -> bytes:
        require_support("webp")
        file = saved(pixels, "WEBP", quality=level, method=self.method)
        _, _, kind, length = _HEAD.unpack_from(file)
        if kind != _LOSSY:
            raise ConfigError("This Pillow's WebP encoder wrote something other than a single lossy frame.")
        return file[_HEAD.size : _HEAD.size + length]

    def decompress(self, data: bytes, shape: Shape) -> Array:
        require_support("webp")
        width, height = struct.unpack_from("<6xHH", data)
        require_size((height & _SIZE_MASK, width & _SIZE_MASK), shape)
        chunk = data + bytes(len(data) % 2)
        return opened(_HEAD.pack(b"RIFF", _HEAD.size - 8 + len(chunk), _LOSSY, len(data)) + chunk, "WEBP", shape)
