"""Index assignment: which word of a fixed length stands for which value, so that wrong bits do little harm.

The search is binary switching (Zeger and Gersho, "Pseudo-Gray coding", 1990): two items exchange their words whenever
that lowers the mean squared error on a binary symmetric channel,

    D = sum over items i and j of weight[i] P(word j | word i) (value[i] - value[j])**2.

An item is a symbol of a fixed-length code, or one of the words in a class of a multiplexed code. For the latter, D is
Eq. 2 of Jégou and Guillemot. Only the transmitter searches, and the result is side information.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from softbit import Array, Symbols, kernel

MAX_ASSIGNED_BITS = 10
"""Longer words keep their natural order: a pass of the search, and the table, would grow with 4 and 2 to this power."""

DesignBER = Annotated[
    float, Field(ge=1e-9, lt=0.5, description="For optimised: the bit error rate at which the squared error is least.")
]

_MOST_PASSES = 40
_LEAST_GAIN = 1e-9


def symbol_values(stream: Symbols) -> Array:
    """Return the value of each symbol: its quantiser's level, or else its index."""
    return np.asarray(np.arange(stream.alphabet) if stream.levels is None else stream.levels, np.float64)


def assign_words(weights: Array, values: Array, p: float) -> Array:
    """Return a word for each of 2**c items, as a permutation that no exchange of two improves at the error rate `p`.

    The search starts from the natural, the Gray and the folded binary order, so the result is no worse than those.

    >>> words = assign_words(np.ones(4), np.array([0.0, 3, 1, 2]), 0.01)
    >>> int(words[0] ^ words[1]), int(words[2] ^ words[3])  # the extremes differ in both bits
    (3, 3)
    """
    natural = np.arange(len(weights))
    half = len(weights) // 2
    shares = weights / max(weights.sum(), 1e-300)
    centred = (values - shares @ values) / (np.ptp(values) or 1.0)
    # In units of one wrong bit's probability, so that the least gain means the same at every error rate.
    transitions = (p / (1 - p)) ** (np.bitwise_count(natural) - 1.0)
    transitions[0] = 0
    starts = [natural, natural ^ natural >> 1, np.where(natural < half, half - 1 - natural, natural)]
    found = [(_switch(words, shares, centred, transitions), words) for words in starts]
    return min(found, key=lambda result: result[0])[1]


@kernel
def _switch(words: Array, weights: Array, values: Array, transitions: Array) -> float:
    """Improve `words` in place, and return their distortion. `transitions[e]` weighs the error pattern `e`.

    For each word, `moments` sums over the items around it their value and its square, and their weight times the
    powers 0 to 2 of their value. What an item would cost at any word then takes constant time, and a pass is quadratic.
    """
    count, reach = len(words), transitions.sum()
    terms = np.stack((values, values**2, weights, weights * values, weights * values**2), axis=1)
    moments = np.zeros((count, 5))
    for item in range(count):
        _spread(moments, terms[item], words[item], transitions)
    for _ in range(_MOST_PASSES):
        improved = False
        for i in range(count):
            here, best, partner = words[i], -_LEAST_GAIN, -1
            staying = _cost(moments, here, weights[i], values[i], reach)
            for j in range(count):
                there = words[j]
                change = _cost(moments, there, weights[i], values[i], reach) - staying
                change += _cost(moments, here, weights[j], values[j], reach)
                change -= _cost(moments, there, weights[j], values[j], reach)
                # The two stay as far apart as they were, which the moments, made before the move, do not know.
                change += 2 * transitions[here ^ there] * (weights[i] + weights[j]) * (values[i] - values[j]) ** 2
                if change < best:
                    best, partner = change, j
            if partner >= 0:
                words[i], words[partner], improved = words[partner], here, True
                _spread(moments, terms[i] - terms[partner], words[i], transitions)
                _spread(moments, terms[partner] - terms[i], here, transitions)
        if not improved:
            break
    total = 0.0
    for item in range(count):
        total += _cost(moments, words[item], weights[item], values[item], reach)
    return total / 2


@kernel
def _spread(moments: Array, terms: Array, word: int, transitions: Array) -> None:
    for other in range(len(moments)):
        for k in range(5):
            moments[other, k] += transitions[other ^ word] * terms[k]


@kernel(inline="always")
def _cost(moments: Array, word: int, weight: float, value: float, reach: float) -> float:
    """Return the error of an item at this word when it is misread, plus that of the others when they are read as it."""
    misread = weight * (reach * value**2 - 2 * value * moments[word, 0] + moments[word, 1])
    return float(misread + value**2 * moments[word, 2] - 2 * value * moments[word, 3] + moments[word, 4])
