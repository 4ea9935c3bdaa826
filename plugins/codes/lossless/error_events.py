"""How much a prefix code suffers from wrong bits: a sum over its error events.

In an error event the receiver follows a sequence x' that leaves the sent sequence x at the border of a word, and
joins it again when both end the same word on the same bit. Each event is weighted by Bhattacharyya's bound on its
probability under MAP decoding, and by its harm:

    cost = sum over events of sqrt(P(x) P(x')) Z**d(x, x') |sum of the values of x - sum of those of x'|**2.

P is a first-order Markov model, d the Hamming distance, and Z the channel's Bhattacharyya parameter. A value is
complex: the symbol's level, plus an imaginary constant. The harm is then the squared error that a predictive loop
would carry on, plus a charge for each symbol gained or lost, which displaces the rest of the packet. Where the source
has no redundancy, the events of one wrong bit are just those of the hard parser.

The sum is taken by dynamic programming on pairs of paths, in which the one that is behind always takes the next word.
"""

from typing import NamedTuple

import numpy as np

from softbit import Array, kernel


class EventModel(NamedTuple):
    """A source of W words, and its channel."""

    start: Array
    """The probability of each word."""

    roots: Array
    """At `[v, w]`, the square root of the probability of word `w` after word `v`."""

    levels: Array
    slip: float
    """The imaginary part of every value."""

    bhattacharyya: float
    steps: int
    """The words, of both paths together, after which an event is charged as if it had ended."""


@kernel(fastmath={"contract", "reassoc"})
def event_cost(words: Array, lengths: Array, model: EventModel, bound: float) -> float:
    """Return the sum above for these W words, or a part of it as soon as that passes `bound`.

    A state is the leading path's last word, how many of its bits the other path has yet to match, and that path's last
    word. It holds four sums over its pairs of paths: of their weights, and of those times the real part, the imaginary
    part and the squared magnitude of the leader's surplus in value.
    """
    size = len(words)
    first, targets, factors = _branches(words, lengths, model.bhattacharyya)
    sums, onward = np.zeros((first[-1], size, 4)), np.empty((4, size))
    for word in range(size):
        sums[first[word], word, 0] = model.start[word]
    following, cost = np.zeros_like(sums), 0.0
    for _ in range(model.steps):
        for leader in range(size):
            for overhang in range(lengths[leader] + 1):
                state = first[leader] + overhang
                if not _extend(sums, state, model.roots, onward):
                    continue
                for word in range(size):
                    factor, level, slip = factors[state, word], model.levels[word], model.slip
                    weight, real, imaginary, square = onward[0, word], onward[1, word], onward[2, word], onward[3, word]
                    square += weight * (level**2 + slip**2) - 2 * (real * level + imaginary * slip)
                    sign, behind = (-factor, leader) if lengths[word] > overhang else (factor, word)
                    target = targets[state, word]
                    following[target, behind, 0] += factor * weight
                    following[target, behind, 1] += sign * (real - weight * level)
                    following[target, behind, 2] += sign * (imaginary - weight * slip)
                    following[target, behind, 3] += factor * square
        sums, following = following, sums
        for word in range(size):
            cost += sums[first[word], word, 3]
            sums[first[word], word] = 0.0
        if cost > bound:
            return cost
    return float(cost + sums[:, :, 3].sum())


@kernel(inline="always")
def _extend(sums: Array, state: int, roots: Array, onward: Array) -> bool:
    """Move a state's sums on to each next word of the path that is behind. Return whether there were any."""
    found = False
    for last in range(len(roots)):
        if sums[state, last, 0] > 0:
            for k in range(4):
                value, sums[state, last, k] = sums[state, last, k], 0.0
                for word in range(len(roots)):
                    onward[k, word] = (onward[k, word] if found else 0.0) + value * roots[last, word]
            found = True
    return found


@kernel
def _branches(words: Array, lengths: Array, bhattacharyya: float) -> tuple[Array, Array, Array]:
    """Number the pairs (leading word, overhang) from `first[word]` on. For each, and each next word of the other
    path, return the pair that follows and Z to the power of the bits that differ."""
    first = np.zeros(len(words) + 1, np.int64)
    for word in range(len(words)):
        first[word + 1] = first[word] + lengths[word] + 1
    targets, factors = np.empty((first[-1], len(words)), np.int64), np.ones((first[-1], len(words)))
    for leader in range(len(words)):
        for overhang in range(lengths[leader] + 1):
            state = first[leader] + overhang
            for word in range(len(words)):
                shared = min(overhang, lengths[word])
                differing = (words[leader] >> overhang - shared ^ words[word] >> lengths[word] - shared) % (1 << shared)
                while differing:
                    factors[state, word] *= bhattacharyya
                    differing &= differing - 1
                overtakes = lengths[word] > overhang
                targets[state, word] = first[word] + lengths[word] - overhang if overtakes else state - lengths[word]
    return first, targets, factors
