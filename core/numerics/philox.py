"""Normal values that are computed from their place alone, so that they fill vector lanes and need no seeding.

The generator is Philox4x32 with 7 rounds (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2,
3", 2011).

Each two of its words become two values by the transform of Box and Muller ("A note on the generation of random normal
deviates", 1958): sqrt(-2 ln u) times the cosine and the sine of an angle. As u has 39 bits, that radius reaches 7.4.

The functions are series in `float32` operations that IEEE 754 fixes, so every processor gives the same bits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from softbit.numerics.arrays import Array
from softbit.numerics.kernels import kernel

_ROUNDS = 7
_FACTORS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_BUMPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_CACHED_WORDS = 4096

_RADIUS_BITS = 39
_ROOT_HALF = 0x3F3504F3  # the bits of sqrt(1/2)
# Taylor series in the square of the argument, from the highest power down.
_SINE = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))
_MINUS_4_ARTANH = tuple(np.float32(-4 / (2 * k + 1)) for k in range(3, -1, -1))
_TWO_LN_2 = np.float32(1.3862943611198906)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def philox_normal(key: bytes, trials: Array, length: int) -> Array:
    """Return `(trials, length)` standard normal `float32` values, for a key of 12 bytes and `uint64` trials."""
    words = np.empty((len(trials), -(-length // 4) * 4), np.uint32)
    _fill(np.frombuffer(key, "<u4").astype(np.uint64), trials, words, words.reshape(-1))
    return np.ascontiguousarray(words.view(np.float32)[:, :length])


@kernel(_nrt=False)
def _fill(key: Array, trials: Array, rows: Array, words: Array) -> None:
    length = rows.shape[1]
    step = _CACHED_WORDS // max(length, 1) + 1
    for first in range(0, len(trials), step):
        for row in range(first, min(first + step, len(trials))):
            philox_words(key, trials[row], 0, rows[row])
        box_muller(words[first * length : (first + step) * length])


@kernel(forceinline=True)
def _round(state: tuple[np.uint64, ...]) -> tuple[np.uint64, ...]:
    """Only the low half of each number counts."""
    a, b, c, d, first, second = state
    p, q = (a & _LOW) * _FACTORS[0], (c & _LOW) * _FACTORS[1]
    return q >> _HALF ^ b ^ first, q, p >> _HALF ^ d ^ second, p, first + _BUMPS[0], second + _BUMPS[1]


@kernel(_nrt=False)
def philox_words(key: Array, trial: np.uint64, first: int, words: Array) -> None:
    """Fill in four `uint32` for each block from `first` on. Its counter is its number, `key[2]` and the trial."""
    low, high, more = key[0], key[1], key[2]
    for block in range(len(words) // 4):
        state: tuple[np.uint64, ...] = (np.uint64(first + block), more, trial, trial >> _HALF, low, high)
        for _ in range(_ROUNDS):
            state = _round(state)
        words[4 * block], words[4 * block + 1], words[4 * block + 2], words[4 * block + 3] = state[:4]


@_intrinsic
def _fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once, even on a processor that has no instruction for it."""
    return types.float32(*[types.float32] * 3), lambda _, builder, __, values: builder.fma(*values)


@kernel(forceinline=True)
def _series(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total, square = coefficients[0], x * x
    for coefficient in coefficients[1:]:
        total = _fused(total, square, coefficient)
    return total


@kernel(_nrt=False)
def box_muller(words: Array) -> None:
    """Replace each two `uint32` by the bits of two normal `float32`.

    u is the top 31 bits of the first, then the low 8 of the second. The rest of the second is an angle within a right
    angle of zero, and the lowest bit of the first turns it to the other side.
    """
    for pair in range(len(words) // 2):
        a, b = words[2 * pair], words[2 * pair + 1]
        u = _fused(np.float32(np.int32(a >> 1)), np.float32(256), np.float32(np.int32(b & 255)) + np.float32(0.5))
        # u = m 2^e with m near 1, and ln m = 2 artanh((m - 1) / (m + 1)).
        bits = np.float32(u).view(np.int32)
        e = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
        m = np.int32(bits - (e << 23)).view(np.float32)
        s = (m - np.float32(1)) / (m + np.float32(1))
        radius = np.sqrt(_fused(np.float32(np.int32(_RADIUS_BITS - e)), _TWO_LN_2, s * _series(_MINUS_4_ARTANH, s)))
        radius = np.uint32(np.float32(radius).view(np.uint32) ^ np.uint32(a << 31)).view(np.float32)
        angle = (np.float32(np.int32(np.int32(b) >> 8)) + np.float32(0.5)) * np.float32(math.pi / (1 << 24))
        words[2 * pair] = np.float32(radius * _series(_COSINE, angle)).view(np.uint32)
        words[2 * pair + 1] = np.float32(radius * (angle * _series(_SINE, angle))).view(np.uint32)
