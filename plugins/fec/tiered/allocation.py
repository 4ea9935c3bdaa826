"""Shares a budget between codes of which the stronger decodes whenever the weaker does.

The stream is embedded, and its beginning goes into the strongest code. With R(i) bits in the codes up to the i-th,
which decodes with probability P(i), the receivers' mean utility is

    sum over i of (P(i) - P(i + 1)) U(R(i))

This is Eq. 2 of Boulgouris, Thomos and Strintzis for one chain of layers, with P(i) summed over the design channels.
Dynamic programming takes the codes in turn. For each number of the budget's units that is spent it keeps the best
way to each R, which is exact; where there are too many values of R, neighbours compete for one place.
"""

from typing import NamedTuple

import numpy as np

from softbit import Array, kernel
from softbit.plugins.fec.layered.design import Objective, utility
from softbit.plugins.fec.tiered.embedding import Embedding

TIER_BITS = 160
"""About what one more tier adds to the tables, for layers that it cuts in two."""

_WORK = 1 << 25
_FEWEST_PLACES, _MOST_PLACES = 32, 4096
_MOST_POINTS = 1 << 15
_GAIN = 1e-12
"""A further tier must be better by more than rounding."""


class Utility(NamedTuple):
    """What the first `k * grain` bits of a stream are worth, at `values[k]`. More are worth as much as the last."""

    values: Array
    grain: float = 1.0

    @staticmethod
    def of(embedding: Embedding, objective: Objective, preamble: int = 0) -> "Utility":
        """Sample the curve of a stream that begins with `preamble` bits of other things."""
        most = int(embedding.bits[-1]) + preamble + 1
        grain = -(-most // _MOST_POINTS)
        distortions = embedding.distortion(np.arange(0, most + grain, grain) - preamble)
        return Utility(utility(distortions, embedding.blank, objective), float(grain))


def allocate(carried: Array, chances: Array, worth: Utility, least: int = 1) -> Array:
    """Return the units of the budget that each code gets, for the greatest expected utility.

    `carried[i, u]` is how many bits of the stream the i-th code carries in u units, up to the whole budget.
    `chances[i]` is the probability that it decodes, and does not rise with i. The first tier carries at least `least`
    bits. Units that could gain nothing are left over.

    >>> worth = Utility(np.log1p(np.arange(9.0)))
    >>> allocate(np.array([[0, 1, 2, 3], [0, 3, 6, 9]]), np.array([1.0, 0.5]), worth).tolist()
    [2, 1]
    """
    codes, states = carried.shape
    places = int(np.clip(2 * _WORK // (codes * states * states), _FEWEST_PLACES, _MOST_PLACES))
    ways = _Ways(np.zeros((states, places), np.int64), np.zeros((states, places)), np.zeros(states, np.int64))
    ways.counts[0] = 1
    table = np.vstack([carried, np.zeros(states)]).astype(np.int64).clip(min=0)
    later, steps = np.append(chances[1:], 0.0), np.zeros((codes, states, places, 2), np.int16)
    for code in range(codes):
        extended = _Ways(*map(np.zeros_like, ways))
        shares = (float(chances[code] - later[code]), float(later[code]))
        _extend(ways, extended, steps[code], table[code : code + 2], shares, worth, least)
        ways = extended
    totals = np.where(np.arange(places) < ways.counts[:, None], ways.values, -np.inf)
    spent, place = divmod(int((totals >= totals.max() - _GAIN).argmax()), places)
    units = np.zeros(codes, np.int64)
    for code in reversed(range(codes)):
        units[code], place = steps[code, spent, place]
        spent -= int(units[code])
    return units


class _Ways(NamedTuple):
    """For each number of units spent, `counts` ways to spend them: their bits, and their part of the expectation."""

    bits: Array
    values: Array
    counts: Array


@kernel(forceinline=True)
def _worth(worth: Utility, bits: int) -> float:
    at = min(bits / worth.grain, len(worth.values) - 1.0)
    low = min(int(at), len(worth.values) - 2)
    return float(worth.values[low] + (at - low) * (worth.values[low + 1] - worth.values[low]))


@kernel
def _extend(
    old: _Ways, new: _Ways, steps: Array, carried: Array, shares: tuple[float, float], worth: Utility, least: int
) -> None:
    """Add one code. `carried` has its row and the next code's; `shares`, the chances of this code alone and of more."""
    states, places = old.bits.shape
    scores, reached, origins = np.empty(places), np.empty(places, np.int64), np.empty((places, 2), np.int64)
    for spent in range(states):
        most = 0
        for units in range(spent + 1):
            if old.counts[spent - units]:
                most = max(most, old.bits[spent - units, 0] + carried[0, units])
        scale, rest = min(places / (most + 1), 1.0), carried[1, states - 1 - spent]
        scores[:] = -np.inf
        for units in range(spent + 1):
            for way in range(old.counts[spent - units] if not units or carried[0, units] else 0):
                bits = old.bits[spent - units, way] + carried[0, units]
                # Neighbours are judged as if the next code took all that is left.
                score = old.values[spent - units, way] + shares[0] * _worth(worth, bits)
                score += shares[1] * _worth(worth, bits + rest)
                place = int(bits * scale)
                if score > scores[place] + _GAIN and not 0 < bits < least:
                    scores[place], reached[place], origins[place, 0], origins[place, 1] = score, bits, units, way
        # A way with fewer bits is kept only if it has gained more so far.
        best, count = -np.inf, 0
        for place in range(places - 1, -1, -1):
            if scores[place] > -np.inf:
                units, way = origins[place, 0], origins[place, 1]
                value = old.values[spent - units, way] + shares[0] * _worth(worth, reached[place])
                if value > best:
                    new.bits[spent, count], new.values[spent, count] = reached[place], value
                    steps[spent, count, 0], steps[spent, count, 1] = units, way
                    best, count = value, count + 1
        new.counts[spent] = count
