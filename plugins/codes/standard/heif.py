"""The least HEIF file (ISO/IEC 23008-12) around one coded picture.

AVIF and HEIC files spend some 300 bytes on boxes that follow from the picture's size. They are not sent: the
receiver writes them again, here, so a stored stream does not depend on the library that encoded it.
"""

import struct

_CONTAINERS = {b"meta": 4, b"iprp": 0, b"ipco": 0}  # with the bytes that come before their children
_VERSION_0 = bytes(4)


def box(kind: bytes, *content: bytes) -> bytes:
    return struct.pack(">I", 8 + sum(map(len, content))) + kind + b"".join(content)


def find_box(file: bytes, kind: bytes) -> bytes:
    """Return the content of the first box of this kind, in a file that an encoder has just written."""
    position = 0
    while True:
        size, found = struct.unpack_from(">I4s", file, position)
        start = position + 8
        if size == 1:
            (size,), start = struct.unpack_from(">Q", file, start), start + 8
        if found == kind:
            return file[start : position + size if size else None]
        position = start + _CONTAINERS[found] if found in _CONTAINERS else position + (size or len(file))


def heif_file(
    brand: bytes, item: bytes, shape: tuple[int, ...], configuration: bytes, data: bytes, *, rgb: bool = False
) -> bytes:
    """Return a file whose one item, of the type `item`, is 8-bit, full-range BT.601 or `rgb`, and has this `data`."""
    channels = 1 if len(shape) == 2 else 3
    properties = box(
        b"ipco",
        configuration,
        box(b"ispe", _VERSION_0, struct.pack(">II", shape[1], shape[0])),
        box(b"pixi", _VERSION_0, bytes([channels, *[8] * channels])),
        box(b"colr", b"nclx", struct.pack(">HHHB", 1, 13, 0 if rgb else 6, 0x80)),
    )
    associations = box(b"ipma", _VERSION_0, struct.pack(">IHB", 1, 1, 4), bytes([0x80 | 1, 2, 3, 4]))

    def head(offset: int) -> bytes:
        return box(b"ftyp", brand, bytes(4), brand, b"mif1", b"miaf") + box(
            b"meta",
            _VERSION_0,
            box(b"hdlr", _VERSION_0, bytes(4), b"pict", bytes(13)),
            box(b"pitm", _VERSION_0, struct.pack(">H", 1)),
            box(b"iloc", _VERSION_0, struct.pack(">BBHHHHII", 0x44, 0, 1, 1, 0, 1, offset, len(data))),
            box(b"iinf", _VERSION_0, struct.pack(">H", 1), box(b"infe", struct.pack(">B3xHH4sx", 2, 1, 0, item))),
            box(b"iprp", properties, associations),
        )

    return head(len(head(0)) + 8) + box(b"mdat", data)
