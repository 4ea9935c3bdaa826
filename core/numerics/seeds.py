"""A generator's state for each trial: the BLAKE2b hash of a prefix and the trial's number.

One call of `hashlib` takes as long as all the noise of a short frame. So a batch is hashed here, with its trials in
vector lanes (Saarinen and Aumasson, RFC 7693, "The BLAKE2 cryptographic hash and message authentication code", 2015).
"""

import hashlib
import math

import numpy as np

from softbit.numerics.arrays import Array
from softbit.numerics.kernels import kernel

_FEW_TRIALS = 64
_LANES = 64
_DIGEST_BYTES = 32

_IV = np.array([math.isqrt(prime << 128) % (1 << 64) for prime in (2, 3, 5, 7, 11, 13, 17, 19)], np.uint64)
_PERMUTATIONS = (
    "0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8", "905724afe1bc683d",
    "2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a", "6fe9b308c2d714a5", "a2847615fb9e3cd0",
)  # fmt: skip
_SIGMA = np.array([[int(digit, 16) for digit in _PERMUTATIONS[turn % 10]] for turn in range(12)])


def hashed_seeds(prefix: bytes, trials: Array) -> Array:
    """Return `(trials, 4)` words: the 32-byte hash of `prefix`, which is 40 bytes, and each `uint64` after it."""
    if len(trials) < _FEW_TRIALS:
        messages = [prefix + trial.to_bytes(8, "little") for trial in trials.tolist()]
        digests = b"".join([hashlib.blake2b(message, digest_size=_DIGEST_BYTES).digest() for message in messages])
        return np.frombuffer(digests, "<u8").astype(np.uint64).reshape(-1, 4)
    start = np.tile(_IV, 2)
    start[0] ^= np.uint64(0x01010000 | _DIGEST_BYTES)  # no key, and no tree
    start[12] ^= np.uint64(len(prefix) + 8)
    start[14] = ~start[14]  # the first block is the last
    message, seeds = np.zeros((16, _LANES), np.uint64), np.empty((len(trials), 4), np.uint64)
    message[: len(prefix) // 8] = np.frombuffer(prefix, "<u8")[:, None]
    _hash(start, message, len(prefix) // 8, trials, np.empty_like(message), seeds)
    return seeds


@kernel(forceinline=True)
def _rotated(word: np.uint64, places: int) -> np.uint64:
    return word >> np.uint64(places) | word << np.uint64(64 - places)


@kernel(_nrt=False)
def _mix(aa: Array, bb: Array, cc: Array, dd: Array, x: Array, y: Array) -> None:
    """The function G, on four rows of the state and two of the message."""
    for i in range(len(aa)):
        a, b, c, d = aa[i] + bb[i] + x[i], bb[i], cc[i], dd[i]
        d = _rotated(d ^ a, 32)
        c += d
        b = _rotated(b ^ c, 24)
        a += b + y[i]
        d = _rotated(d ^ a, 16)
        c += d
        aa[i], bb[i], cc[i], dd[i] = a, _rotated(b ^ c, 63), c, d


@kernel(_nrt=False)
def _hash(start: Array, message: Array, trial_row: int, trials: Array, state: Array, seeds: Array) -> None:
    for first in range(0, len(trials), _LANES):
        count = min(_LANES, len(trials) - first)
        for i in range(count):
            message[trial_row, i] = trials[first + i]
        for row in range(16):
            state[row] = start[row]
        for sigma in _SIGMA:
            for step in range(8):
                slant = step // 4  # four columns, then four diagonals
                b, c, d = 4 + (step + slant) % 4, 8 + (step + 2 * slant) % 4, 12 + (step + 3 * slant) % 4
                x, y = message[sigma[2 * step]], message[sigma[2 * step + 1]]
                _mix(state[step % 4], state[b], state[c], state[d], x, y)
        for i in range(count):
            for row in range(4):
                seeds[first + i, row] = start[row] ^ state[row, i] ^ state[row + 8, i]
