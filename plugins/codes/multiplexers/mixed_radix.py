"""Turning bits into digits of varying radix and back: the conversions of Jégou and Guillemot (2003), section 3.2.

Each conversion is one kernel that works in either direction, so that both count the room in the same way. When
`packing`, it fills `digits` from `bits`; otherwise it fills `bits` from `digits`. It returns the number of bits
that the digits hold. Bits past the end of the array are read as zeros, and are not written.
"""

from typing import NamedTuple

import numpy as np

from softbit import Array, kernel

_LIMB = 32
_MASK = (1 << _LIMB) - 1


class Conversion(NamedTuple):
    """One frame's digits and bits, cut into blocks that are converted each by itself."""

    digits: Array
    bits: Array
    packing: bool
    symbols: int
    """The digits in a block."""

    borders: Array
    """Where each block's bits start, and the last one's end. Packing finds them."""


@kernel
def _block(conversion: Conversion, rooms: Array, block: int) -> tuple[Array, Array]:
    """Return a block's digits and bits, given the `rooms` of the blocks before it."""
    digits, bits, packing, symbols, borders = conversion
    if packing:
        borders[block], borders[block + 1] = borders[block - 1] + rooms[block - 1] if block else 0, len(bits)
    return digits[block * symbols : (block + 1) * symbols], bits[borders[block] : borders[block + 1]]


@kernel
def _multiply_add(limbs: Array, used: int, factor: int, carry: int) -> int:
    for i in range(used):
        carry += limbs[i] * factor
        limbs[i] = carry & _MASK
        carry >>= _LIMB
    limbs[used] = carry
    return used + (carry > 0)


@kernel
def _floor_log2(value: int) -> int:
    bits = 0
    while value >> bits + 1:
        bits += 1
    return bits


@kernel
def euclidean(radices: Array, digits: Array, bits: Array, block: int, packing: bool) -> int:
    """Treat the bits of each block of digits as one long integer, which repeated division takes apart.

    A block wastes under one bit. Its cost is quadratic in `block`, so the whole is linear in length.
    """
    limbs = np.zeros(block + 2, np.int64)
    position = 0
    for first in range(0, len(radices), block):
        last = min(first + block, len(radices))
        limbs[0], used = 1, 1
        for t in range(first, last):
            used = _multiply_add(limbs, used, radices[t], 0)
        room = _LIMB * (used - 1) + _floor_log2(limbs[used - 1])
        present = max(min(room, len(bits) - position), 0)
        limbs[: used + 1] = 0
        if packing:
            for i in range(present):
                limbs[(room - 1 - i) // _LIMB] |= np.int64(bits[position + i]) << (room - 1 - i) % _LIMB
            for t in range(first, last):
                remainder = 0
                for i in range(used - 1, -1, -1):
                    limbs[i], remainder = divmod(remainder << _LIMB | limbs[i], radices[t])
                digits[t] = remainder
                used -= used > 1 and limbs[used - 1] == 0
        else:
            used = 1
            for t in range(last - 1, first - 1, -1):
                used = _multiply_add(limbs, used, radices[t], digits[t])
            for i in range(present):
                bits[position + i] = limbs[(room - 1 - i) // _LIMB] >> (room - 1 - i) % _LIMB & 1
        position += room
    return position


@kernel
def euclidean_in_blocks(radices: Array, conversion: Conversion, span: int) -> Array:
    """Run `euclidean`, on `span` digits at a time, in each block. Return the bits that each block holds."""
    rooms = np.zeros(len(conversion.borders) - 1, np.int64)
    for block in range(len(rooms)):
        digits, bits = _block(conversion, rooms, block)
        own = radices[block * conversion.symbols :][: len(digits)]
        rooms[block] = euclidean(own, digits, bits, span, conversion.packing)
    return rooms


class PrimeRadices(NamedTuple):
    """Class sizes as products of small primes."""

    primes: Array
    exponents: Array
    """At `[symbol, k]`, how often `primes[k]` divides the size of the symbol's class."""

    groups: Array
    """For each prime, its `group_length`."""


def group_length(prime: int) -> int:
    """Return how many digits of this base to convert at once: the count that wastes least in 62 bits."""
    counts = [count for count in range(1, 63) if prime**count < 1 << 62]
    return max(counts, key=lambda count: ((prime**count).bit_length() - 1) / count)


@kernel
def by_primes_in_blocks(symbols: Array, conversion: Conversion, radices: PrimeRadices) -> Array:
    """Run `by_primes` in each block. Return the bits that each block holds."""
    rooms = np.zeros(len(conversion.borders) - 1, np.int64)
    for block in range(len(rooms)):
        digits, bits = _block(conversion, rooms, block)
        own = symbols[block * conversion.symbols :][: len(digits)]
        rooms[block] = by_primes(own, radices, digits, bits, conversion.packing)
    return rooms


@kernel
def by_primes(symbols: Array, radices: PrimeRadices, digits: Array, bits: Array, packing: bool) -> int:
    """Split each digit into digits of prime bases, and convert those of each base in short groups.

    The radix at `t` is the product of `primes ** exponents[symbols[t]]`. With the one prime 2, a digit is simply
    the next few bits, as in section 4.1. No long arithmetic is needed, and an error spoils one group.
    """
    primes, exponents, groups = radices
    remaining = np.zeros(len(primes), np.int64)
    for symbol in symbols:
        for k in range(len(primes)):
            remaining[k] += exponents[symbol, k]
    # For each base, the open group: its value, the weight of its next digit, and where its bits lie.
    values, weights = np.zeros(len(primes), np.int64), np.zeros(len(primes), np.int64)
    starts, rooms = np.zeros(len(primes), np.int64), np.zeros(len(primes), np.int64)
    position = 0
    for t in range(len(symbols)):
        scale = 1
        for k in range(len(primes)):
            scale *= primes[k] ** exponents[symbols[t], k]
        if packing:
            digits[t] = 0
        for k in range(len(primes)):
            for _ in range(exponents[symbols[t], k]):
                if weights[k] == 0:
                    span = primes[k] ** min(groups[k], remaining[k])
                    values[k], weights[k], starts[k], rooms[k] = 0, span // primes[k], position, _floor_log2(span)
                    position += rooms[k]
                    for i in range(starts[k], min(position, len(bits)) if packing else 0):
                        values[k] |= np.int64(bits[i]) << position - 1 - i
                scale //= primes[k]
                if packing:
                    digits[t] += values[k] // weights[k] % primes[k] * scale
                else:
                    values[k] += digits[t] // scale % primes[k] * weights[k]
                weights[k] //= primes[k]
                remaining[k] -= 1
                if weights[k] == 0 and not packing:
                    for i in range(starts[k], min(starts[k] + rooms[k], len(bits))):
                        bits[i] = values[k] >> starts[k] + rooms[k] - 1 - i & 1
    return position
