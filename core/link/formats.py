"""What a stream's file holds: hard bits, soft values or complex symbols."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from softbit.config.errors import ConfigError, InputError
from softbit.numerics.arrays import Array
from softbit.signals.streams import CERTAIN_LLR

SoftFormat = Literal["float32", "int8", "uint8"]
"""How a file holds a soft value for each bit."""

MAX_STREAM_BITS = 1 << 30
"""The most bits that a stream of a real link may have."""

SAMPLED = 1 << 16

_SIGNS = np.array([1, -1], np.float32)
_WHITE_SPACE = b" \t\r\n,"


def check_format(soft: SoftFormat | None) -> None:
    if soft not in (None, "float32", "int8", "uint8"):
        raise ConfigError(f"Soft bits are float32, int8 or uint8, not {soft!r}.")


def check_length(stream: bytes, soft: SoftFormat | None = None) -> None:
    check_format(soft)
    if {None: 8 * len(stream), "float32": len(stream) // 4}.get(soft, len(stream)) > MAX_STREAM_BITS:
        raise InputError(f"The stream is longer than the limit of {MAX_STREAM_BITS:,} bits.")


def hard_readings(stream: bytes) -> Iterator[tuple[Array, list[str]]]:
    """Yield the ways in which a file may hold bits, the likeliest first: +1 for a 0, and what is unusual about it."""
    octets = np.frombuffer(stream, np.uint8)
    used = set(np.unique(octets[:SAMPLED]).tolist())
    # GNU Radio's correlator puts a flag beside the bit.
    if used <= {0, 1, 2, 3} or used <= {0, 255} or used <= {*b"01", *_WHITE_SPACE}:
        digits = stream.translate(None, _WHITE_SPACE)
        yield _SIGNS[np.frombuffer(digits, np.uint8) & 1], ["one bit in each byte"]
    yield _SIGNS[np.unpackbits(octets)], []
    yield _SIGNS[np.unpackbits(octets, bitorder="little")], ["each byte's lowest bit first"]


def soft_values(stream: bytes, soft: SoftFormat) -> Array:
    """Return a value for each bit, of typical magnitude 1."""
    count = len(stream) // 4 if soft == "float32" else len(stream)
    values = np.frombuffer(stream, "<f4" if soft == "float32" else soft, count).astype(np.float32)
    if (bad := np.isnan(values)).any():
        raise InputError(f"Soft value {int(bad.argmax())} is not a number. Is the stream really {soft}?")
    values -= 128 * (soft == "uint8")
    typical = typical_magnitude(values)
    scaled: Array = values.clip(-CERTAIN_LLR * typical, CERTAIN_LLR * typical) / np.float32(typical)
    return scaled


def soft_bytes(llrs: Array, soft: SoftFormat | None) -> bytes:
    """Return LLRs as a file of soft values, or of hard decisions."""
    if soft is None:
        return np.packbits(llrs < 0).tobytes()
    if soft == "float32":
        return bytes(llrs.astype("<f4"))
    # A typical value lands at a quarter of the range, which leaves room for the surer ones.
    levels = np.rint(llrs * (32 / typical_magnitude(llrs))).clip(-127, 127)
    return bytes(levels.astype(np.int8) if soft == "int8" else (levels + 128).astype(np.uint8))


def typical_magnitude(values: Array) -> float:
    magnitudes = np.abs(values[:SAMPLED].astype(np.float64))
    magnitudes = magnitudes[magnitudes > 0].clip(max=1e30)
    return float(np.median(magnitudes)) if len(magnitudes) else 1.0


def holds_symbols(stream: bytes) -> bool:
    """Whether a file is complex64 and not bits. The exponents of floats lie close together; those of coded bits do not.

    >>> holds_symbols(np.exp(1j * np.arange(999)).astype("<c8").tobytes()), holds_symbols(bytes(range(256)) * 9)
    (True, False)
    """
    return symbol_alignment(stream) == 0


def symbol_alignment(stream: bytes) -> int | None:
    """Return the byte, 0 to 3, at which a file's floats begin, or `None` if it does not hold floats."""
    octets = np.frombuffer(stream, np.uint8)
    start = int(np.argmax(octets != 0)) // 4 * 4 if len(octets) else 0
    shares = []
    for offset in range(4):
        sample = octets[start + offset :][:SAMPLED]
        exponents = sample[: len(sample) // 4 * 4].view("<u4") >> 23 & 0xFF
        # Text and repetitive bits can look like floats, so the header, which a stream of bits opens with, must too.
        parts = [part[(part > 0) & (part < 0xFF)].astype(np.int32) for part in (exponents, exponents[:32])]
        near = [np.abs(part - np.median(part)) <= 10 for part in parts if len(part)]
        shares.append(min(part.mean() for part in near) if len(parts[0]) >= 64 else 0)
    return int(np.argmax(shares)) if max(shares) > 0.85 and not stream[start : start + 256].isascii() else None


def symbol_values(stream: bytes, start: int = 0) -> Array:
    """Return the whole complex64 symbols from a byte on. They may be NaN or infinite."""
    return np.frombuffer(memoryview(stream)[start : start + max(len(stream) - start, 0) // 8 * 8], "<c8")


def symbol_readings(stream: bytes) -> list[tuple[Array, list[str]]]:
    """Return the ways in which a file may hold symbols, and what is unusual about each."""
    first = symbol_alignment(stream) or 0
    aligned = [(symbol_values(stream, at), [f"{at} stray bytes"] * bool(at)) for at in (first, first + 4)]
    return aligned + [(values.conj(), [*unusual, "its spectrum inverted"]) for values, unusual in aligned]
