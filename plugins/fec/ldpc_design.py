"""A seeded LDPC code for any number of message and parity bits.

The matrix is quasi-cyclic. Its core is an irregular repeat-accumulate code (Jin, Khandekar and McEliece,
"Irregular repeat-accumulate codes"), whose parity bits follow from the message by running sums. At low rates
further checks each add one parity bit of their own. The shifts are chosen one at a time to close as few short cycles
as possible, above all through bits of low degree, since those make the error floor (Tian, Jones, Villasenor and
Wesel, "Selective avoidance of cycles in irregular LDPC code construction").

The matrix is part of the stream format. So all arithmetic here is on integers, and all chance comes from SHAKE-128.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbit import Array, CheckMatrix, ParityCheck, kernel
from softbit.plugins.fec.syndromes import check_sums


class Profile(NamedTuple):
    """The degrees of the codes up to a rate. All but `heavy_degree` are in hundredths."""

    rate: int
    heavy_share: int
    """How many of the message bits are heavy."""

    heavy_degree: int
    light_degree: int
    """The checks of the core that a heavy bit is in, and any other message bit."""

    core: int
    """The most checks that the core has for each message bit. The others extend it."""

    heavy_taps: int
    other_taps: int
    """The heavy bits in an extending check, and the other bits of the core."""


PROFILES = (
    Profile(13, 20, 12, 300, 35, 100, 200),
    Profile(22, 21, 6, 300, 35, 170, 200),
    Profile(28, 22, 5, 300, 35, 220, 200),
    Profile(37, 20, 6, 300, 45, 330, 200),
    Profile(44, 21, 6, 300, 50, 410, 200),
    Profile(54, 24, 7, 300, 50, 500, 200),
    Profile(63, 22, 8, 300, 45, 600, 250),
    Profile(82, 20, 14, 300, 100, 0, 0),
    Profile(100, 17, 12, 300, 100, 0, 0),
)

_FEWEST_SQUARES = 12
_MOST_PUNCTURED = 128
_WALKS = 1024


@dataclass(frozen=True, eq=False)
class Design:
    """A matrix with `core` rows of squares in its accumulator, shortened and punctured to the size asked for."""

    matrix: CheckMatrix
    core: int
    message_bits: int
    parity_bits: int

    def code(self, length: int) -> ParityCheck:
        """Describe a frame of `length` message bits."""
        checks, size = self.matrix.shape
        message, parity = np.arange(self.message_bits), np.arange(size - checks, size)
        sent = np.concatenate([message, parity[: self.parity_bits]])
        return ParityCheck(self.matrix, length, message, sent, parity[self.parity_bits :])

    def complete(self, words: Array) -> None:
        """Fill in the parity bits, which are zero so far."""
        matrix, core = self.matrix, self.core
        parity = words.reshape(len(words), matrix.width, matrix.lifting)[:, matrix.width - matrix.height :]
        sums = check_sums(matrix, words).astype(np.uint8).reshape(parity.shape)[:, :core] & 1
        # In the sum of all the core's rows, every parity bit cancels but those of the first column.
        parity[:, 0] = np.bitwise_xor.reduce(sums, axis=1)
        for row, shift in _first_parity_column(core, matrix.lifting):
            sums[:, row] ^= np.roll(parity[:, 0], -shift, axis=1)
        parity[:, 1:core] = np.bitwise_xor.accumulate(sums[:, :-1], axis=1)
        if core < matrix.height:
            parity[:, core:] = check_sums(matrix, words).reshape(parity.shape)[:, core:] & 1


class _Chance:
    """Random whole numbers that are the same everywhere."""

    def __init__(self, key: str) -> None:
        self._key, self._draws = key, 0

    def numbers(self, count: int) -> Array:
        self._draws += 1
        digest = hashlib.shake_128(f"{self._key} {self._draws}".encode()).digest(4 * count)
        return np.frombuffer(digest, "<u4").astype(np.int64)

    def least_used(self, uses: Array, count: int) -> list[int]:
        """Pick `count` of the places with the fewest uses, and count the new use."""
        chosen = np.argsort((uses << 32) + self.numbers(len(uses)), kind="stable")[:count]
        uses[chosen] += 1
        return [int(place) for place in chosen]


@lru_cache(maxsize=64)
def design(message_bits: int, parity_bits: int, seed: int = 0) -> Design:
    """Return the code with these numbers of bits, each at least 1."""
    size = message_bits + parity_bits
    profile = next(profile for profile in PROFILES if 100 * message_bits <= profile.rate * size)
    lifting = _lifting(message_bits, parity_bits)
    inputs, height = -(-message_bits // lifting), -(-parity_bits // lifting)
    core = min(height, max(inputs * profile.core // 100, 3))
    chance = _Chance(f"ldpc {message_bits} {parity_bits} {seed}")
    fixed = [(row, inputs, shift) for row, shift in _first_parity_column(core, lifting)]
    fixed += [(row - step, inputs + row, 0) for row in range(1, core) for step in (0, 1)]
    fixed += [(row, inputs + row, 0) for row in range(core, height)]
    free = _connections(profile, inputs, core, height, lifting, chance)
    rows, columns, shifts = np.array(fixed + [(*place, 0) for place in free], np.int64).T.copy()
    # A walk costs more, and so does less harm, the more checks the bits on it have.
    tolls = np.array([1, 1, 1, 3, 4, 5, 5, 6])[np.minimum(np.bincount(columns), 7)]
    in_row, in_column = (np.zeros((len(n), n.max() + 1), np.int64) for n in map(np.bincount, (rows, columns)))
    walks, harm = np.zeros((_WALKS, 4), np.int64), np.zeros(lifting, np.int64)
    _choose_shifts(rows, columns, shifts, len(fixed), tolls, chance.numbers(len(rows)), in_row, in_column, walks, harm)
    return Design(CheckMatrix(height, inputs + height, rows, columns, shifts, lifting), core, message_bits, parity_bits)


def _lifting(message_bits: int, parity_bits: int) -> int:
    """Return a side near the root of the length, with which few parity bits need be punctured."""
    largest = min(math.isqrt(message_bits + parity_bits), min(message_bits, parity_bits) // _FEWEST_SQUARES)
    return next(side for side in range(max(largest, 1), 0, -1) if -parity_bits % side <= parity_bits // _MOST_PUNCTURED)


def _first_parity_column(core: int, lifting: int) -> list[tuple[int, int]]:
    """Return its rows and shifts. They close the accumulator, so that no bit of the core has just one check."""
    return [(0, 1 % lifting), (core // 2, 0), (core - 1, 1 % lifting)] if core >= 3 else [(0, 0)]


def _connections(
    profile: Profile, inputs: int, core: int, height: int, lifting: int, chance: _Chance
) -> list[tuple[int, int]]:
    """Return the row and column of each square that the accumulator does not fix, the most delicate first."""
    heavy = max(inputs * profile.heavy_share // 100, 1)
    # A short code has no room for high degrees: they would force pairs of bits to share two checks.
    room = core * core * lifting // (8 * (inputs + core))
    places, uses = [], np.zeros(core, np.int64)
    for column in reversed(range(inputs)):
        degree = profile.heavy_degree if column < heavy else _share(profile.light_degree, column)
        places += [(row, column) for row in chance.least_used(uses, min(degree, max(room, 3)))]
    heavy_uses, other_uses = np.zeros(heavy, np.int64), np.zeros(inputs + core - heavy, np.int64)
    for row in range(core, height):
        taps = _share(profile.heavy_taps, row)
        others = _share(profile.heavy_taps + profile.other_taps, row) - taps
        places += [(row, column) for column in chance.least_used(heavy_uses, taps)]
        places += [(row, heavy + column) for column in chance.least_used(other_uses, max(others, 0))]
    return places


def _share(hundredths: int, index: int) -> int:
    """Return the term `index` of a sequence of whole numbers whose mean is `hundredths / 100`."""
    return hundredths * (index + 1) // 100 - hundredths * index // 100


@kernel(_nrt=False)
def _choose_shifts(
    rows: Array, columns: Array, shifts: Array, fixed: int, tolls: Array, draws: Array,
    in_row: Array, in_column: Array, walks: Array, harm: Array,
) -> None:  # fmt: skip
    """Give each entry from `fixed` on the shift that closes the least harmful cycles with those before it.

    A line of `in_row` or `in_column` holds a count, then the entries placed so far. A line of `walks` is a walk
    from the first bit of the new entry's column: its last entry, the check of that row at which it ends, the sum
    of its tolls, and whether it has gone just one step.
    """
    lifting = len(harm)
    for new in range(len(rows)):
        row, column = rows[new], columns[new]
        if new >= fixed and lifting > 1:
            count = min(in_column[column, 0], len(walks))
            for walk in range(count):
                entry = in_column[column, walk + 1]
                walks[walk, 0], walks[walk, 1], walks[walk, 2], walks[walk, 3] = entry, -shifts[entry], 0, 1
            for shift in range(lifting):
                harm[shift] = 0
            # Grow the walks, the cheapest first, until there is no room. A last round closes them.
            for level in range(1, 22):
                closing = level == 21 or count == len(walks)
                for walk in range(count):
                    last, check, paid = walks[walk, 0], walks[walk, 1], walks[walk, 2]
                    for i in range(1, in_row[rows[last], 0] + 1):
                        down = in_row[rows[last], i]
                        via = columns[down]
                        toll = paid + tolls[via]
                        if down == last or not (closing or toll == level):
                            continue
                        for j in range(1, in_column[via, 0] + 1):
                            up = in_column[via, j]
                            reached = check + shifts[down] - shifts[up]
                            if up != down and closing and rows[up] == row:
                                harm[-reached % lifting] += (1 << max(40 - 2 * toll, 0)) + (walks[walk, 3] << 48)
                            elif up != down and not closing and count < len(walks):
                                walks[count, 0], walks[count, 1], walks[count, 2] = up, reached, toll
                                walks[count, 3] = 0
                                count += 1
                if closing:
                    break
            shifts[new] = draws[new] % lifting
            for step in range(lifting):
                shift = (draws[new] + step) % lifting
                if harm[shift] < harm[shifts[new]]:
                    shifts[new] = shift
        in_row[row, 0] += 1
        in_column[column, 0] += 1
        in_row[row, in_row[row, 0]] = in_column[column, in_column[column, 0]] = new
