"""A binary arithmetic coder whose output can be cut at any bit.

The decoder follows the lowest and the highest number that its bits could begin, and stops at the first
decision on which they differ. So it gives every decision that the bits settle, and never a wrong one.

One function serves both directions, so that a model is written once. A coder's state is a tuple:
(low end of the interval or, decoding, the lowest number above it; the interval's width; how much higher the
number could be; position in the bits).
"""

import math

import numpy as np

from softbit import Array, kernel

State = tuple[int, int, int, int]

PROBABILITY_BITS = 16
UNKNOWN = -1
"""Stands for a decision that the bits do not settle."""

_WINDOW, _SHIFT = 48, 16
_NARROW = 1 << _WINDOW - _SHIFT

# These functions allocate nothing, and counting references to `bits` would take longer than the coding.
step = kernel(_nrt=False, forceinline=True)


@step
def _shifted_in(bits: Array, value: int, slack: int, start: int, end: int) -> tuple[int, int]:
    for i in range(start, end):
        value = 2 * value + (bits[np.uint64(i)] if i < len(bits) else 0)
        slack = 2 * slack + (i >= len(bits))
    return value, slack


@step
def _shifted_out(bits: Array, low: int, at: int, end: int) -> int:
    count = end - at
    if low >> _WINDOW:
        carry = at - 1
        while bits[carry]:
            bits[carry] = 0
            carry -= 1
        bits[carry] = 1
    for i in range(count):
        bits[at + i] = low >> _WINDOW - 1 - i & 1
    return (low & (1 << _WINDOW - count) - 1) << count


@step
def begin(encoding: bool, bits: Array) -> State:
    """Start writing to `bits`, or reading them."""
    at = 0 if encoding else _WINDOW
    zero = at - at  # a literal would make Numba compile the function again
    value, slack = _shifted_in(bits, zero, zero, zero, at)
    return value, 1 << _WINDOW, slack, at


@step
def code(encoding: bool, bits: Array, state: State, one: int, decision: int) -> tuple[State, int]:
    """Write `decision`, or read one. It is 1 with the probability `one / 2**PROBABILITY_BITS`."""
    low, width, slack, at = state
    split = width - (width >> PROBABILITY_BITS) * one
    if not encoding:
        decision = int(low >= split)
        if low + slack >= split > low:
            return state, UNKNOWN
    low += decision * (split if encoding else -split)
    width = width - split if decision else split
    if width < _NARROW:
        if encoding:
            low = _shifted_out(bits, low, at, at + _SHIFT)
        else:
            low, slack = _shifted_in(bits, low, slack, at, at + _SHIFT)
        width <<= _SHIFT
        at += _SHIFT
    return (low, width, slack, at), decision


@step
def written(state: State) -> float:
    """Return about how far the bits must reach to settle all that was written."""
    return state[3] + _WINDOW + 1 - math.log2(state[1])


@step
def finish(bits: Array, state: State) -> int:
    """Write the fewest bits that settle every decision, and return where they end."""
    low, width, _, at = state
    count, unit = 1, 1 << _WINDOW - 1
    while (low + unit - 1 & -unit) + unit > low + width:
        count, unit = count + 1, unit >> 1
    _shifted_out(bits, low + unit - 1 & -unit, at, at + count)
    return at + count
