"""KISS frames, in which a computer and a packet modem exchange packets (Chepponis and Karn, "The KISS TNC", 1987)."""

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_DATA = b"\x00"


def kiss_frame(packet: bytes) -> bytes:
    r"""Return a packet as a data frame for port 0.

    >>> kiss_frame(b"A\xc0").hex(" ")
    'c0 00 41 db dc c0'
    """
    return _END + _DATA + packet.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Unescaper:
    """Undoes the escapes in a stream of frames that comes in pieces. The bytes around each packet stay."""

    def __init__(self) -> None:
        self._held = b""

    def __call__(self, piece: bytes) -> bytes:
        data = self._held + piece
        self._held = _ESCAPE if data.endswith(_ESCAPE) else b""
        return data.removesuffix(_ESCAPE).replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
