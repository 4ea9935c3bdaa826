"""The lengths of a stream's packets, as side information.

A packet is about as long as the one above it in the picture. So each length is sent as its difference from the
one `lag` packets earlier, or from the median, in a Rice or an exponential Golomb code: whichever takes least.
"""

import numpy as np

from softbit import MAX_WORD_BITS, Array, SideReader, SideWriter, StreamError

_RICE_ORDER_BITS = 4


def write_packet_lengths(lengths: Array, counts: Array, row: int, side: SideWriter) -> None:
    """Write the `lengths` in bits of packets of `counts` symbols, cut from rows of `row` symbols."""
    typical, size = int(np.median(lengths)), int(counts[0])
    side.count(typical, size.bit_length())
    if len(lengths) == 1:
        return
    # In a meander scan, or where packets straddle rows, the nearest packet can be two rows up.
    lags = {0, 1, row // size, -(-row // size), 2 * row // size}
    offsets = lengths - typical
    tried = [_coded(offsets, lag, rice) for lag in sorted(lags) if lag < len(lengths) for rice in (False, True)]
    side.bits(min(tried, key=len).to_bits())


def read_packet_lengths(counts: Array, side: SideReader) -> Array:
    """Return the lengths that `write_packet_lengths` wrote for packets of `counts` symbols."""
    most = MAX_WORD_BITS * int(counts[0])
    lengths = np.full(len(counts), side.count(int(counts[0]).bit_length(), most))
    if len(counts) > 1:
        lag = side.count(most=len(counts) - 1) or len(counts)
        differences = _read_rice(len(counts), side) if side.flag() else side.integers(len(counts))
        columns = np.pad(differences, (0, -len(counts) % lag)).reshape(-1, lag)
        lengths += columns.cumsum(axis=0).ravel()[: len(counts)]
    if ((lengths < 0) | (lengths > MAX_WORD_BITS * counts)).any():
        raise StreamError("A packet's length is more than its symbols could fill.")
    return lengths


def _coded(offsets: Array, lag: int, rice: bool) -> SideWriter:
    differences = offsets.astype(np.int64)
    if lag:
        differences[lag:] -= offsets[:-lag]
    side = SideWriter()
    side.count(lag)
    side.flag(rice)
    if rice:
        _write_rice(differences, side)
    else:
        side.integers(differences)
    return side


def _write_rice(values: Array, side: SideWriter) -> None:
    """All the unary quotients come first and all the remainders after, so that both read as arrays."""
    folded = (values << 1) ^ (values >> 63)
    order = min(range(1 << _RICE_ORDER_BITS), key=lambda k: int((folded >> k).sum()) + k * len(folded))
    ends = np.cumsum((folded >> order) + 1)
    unary = np.zeros(ends[-1], np.uint8)
    unary[ends - 1] = 1
    side.fixed(order, _RICE_ORDER_BITS)
    side.count(len(unary) - len(values), len(values).bit_length())
    side.bits(unary)
    side.bits(folded[:, None] >> np.arange(order) & 1)


def _read_rice(count: int, side: SideReader) -> Array:
    order = side.fixed(_RICE_ORDER_BITS)
    ends = np.flatnonzero(side.bits(count + side.count(count.bit_length())))
    if len(ends) != count:
        raise StreamError(f"The side information holds {len(ends):,} packet lengths, not {count:,}.")
    remainders = side.bits(count * order).reshape(count, order) @ (1 << np.arange(order))
    folded = (np.diff(ends, prepend=-1) - 1) << order | remainders
    values: Array = (folded >> 1) ^ -(folded & 1)
    return values
