"""Random numbers that belong to a trial, not to a batch or a worker."""

import hashlib
import json
from collections.abc import Iterable, Iterator

import numpy as np

from softbit.numerics.arrays import Array
from softbit.numerics.draws import fill_normal, fill_uniform, fill_words
from softbit.numerics.philox import philox_normal
from softbit.numerics.seeds import hashed_seeds


class Randomness:
    """The random numbers of a batch of trials, one row for each.

    A row depends only on the key, its trial's number and how many draws came before. A longer draw begins
    with the values of a shorter one, so chains that send different lengths still meet the same noise.

    Each draw hashes those three with BLAKE2b into the state of a generator SFC64, so no row depends on another.
    `trials` are whole numbers from 0 to 2^64 - 1.

    >>> both, second = Randomness(7, [0, 1]), Randomness(7, [1])
    >>> bool((both.normal(9)[1, :4] == second.normal(4)[0]).all())
    True
    """

    def __init__(self, key: object, trials: Iterable[int] = (0,)) -> None:
        """`key` is a seed, or anything else that JSON can hold."""
        self._key = hashlib.blake2b(json.dumps(key, sort_keys=True).encode(), digest_size=32).digest()
        if isinstance(trials, range) and 0 <= trials.start <= trials.stop < 1 << 62 and trials.step == 1:
            self._trials = np.arange(trials.start, trials.stop, dtype=np.uint64)
        else:
            self._trials = np.array([int(trial) for trial in trials], np.uint64)
        self._draws = 0

    @property
    def frames(self) -> int:
        """The number of trials, and so of rows in a draw."""
        return len(self._trials)

    def generators(self) -> Iterator[np.random.Generator]:
        """Start a draw, and yield a NumPy generator for each trial. Each is valid until the next is yielded."""
        return _generators(self._seeds())

    def uniform(self, length: int) -> Array:
        """Return `(frames, length)` values, uniform on [0, 1)."""
        values = np.empty((self.frames, length))
        fill_uniform(self._seeds(), values)
        return values

    def normal(self, length: int) -> Array:
        """Return `(frames, length)` standard normal values, as `float32`."""
        values = np.empty((self.frames, length), np.float32)
        fill_normal(self._seeds(), values)
        return values

    def fast_normal(self, length: int) -> Array:
        """Like `normal`, but other values, drawn faster: Philox4x32-7 and the Box-Muller transform."""
        return philox_normal(hashlib.blake2b(self._next_draw(), digest_size=12).digest(), self._trials, length)

    def bits(self, length: int) -> Array:
        """Return `(frames, length)` fair bits."""
        words = np.empty((self.frames, -(-length // 64)), np.uint64)
        fill_words(self._seeds(), words)
        return np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), axis=1, count=length)

    def _seeds(self) -> Array:
        """Start a draw, and return the state of a generator for each trial."""
        return hashed_seeds(self._next_draw(), self._trials)

    def _next_draw(self) -> bytes:
        self._draws += 1
        return self._key + self._draws.to_bytes(8, "little")


def _generators(seeds: Array) -> Iterator[np.random.Generator]:
    # Setting the state of one generator costs a tenth of making a new one, which shows on short frames.
    generator = np.random.Generator(np.random.SFC64(0))
    state = dict(generator.bit_generator.state)
    for seed in seeds:
        state["state"] = {"state": seed}
        generator.bit_generator.state = state
        yield generator
