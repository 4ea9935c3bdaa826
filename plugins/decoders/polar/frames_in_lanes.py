"""Successive cancellation of eight blocks at once, one in each lane. Decided bits are bytes, with a bit for each lane.

Le Gal, Leroux and Jego, "Multi-Gb/s software decoding of polar codes", 2015.
"""

from typing import NamedTuple

import numpy as np

from softbit import LLR_LIMIT, Array, kernel
from softbit.plugins._parts.polar_transform import gather, sliced_words, sum_of_terms, transform, unslice
from softbit.plugins._parts.simd.lanes import Vector, aligned_zeros
from softbit.plugins._parts.simd.octets import (
    OCTET,
    below,
    larger,
    load,
    magnitude,
    min_sum,
    prefetch,
    smaller,
    splat,
    store,
    transposed,
)
from softbit.plugins.decoders.polar.tree import (
    COMBINE,
    DECODED,
    FAILED,
    FREE,
    FROZEN,
    GUESSED,
    LEFT,
    LEFT_LEFT,
    REPETITION,
    RIGHT,
    RIGHT_LEFT,
    Batch,
    Tree,
)

_SIGNS = (1 - 2 * (np.arange(256)[:, None] >> np.arange(OCTET) & 1)).astype(np.float32).ravel()
_CACHE_LINE = 16


class _Lanes(NamedTuple):
    """Eight blocks in hand: the LLRs of the tree, the decided words, their messages, and where each was received."""

    llrs: Array
    words: Array
    carried: Array
    starts: Array
    signs: Array
    """For each byte, its bits as +1 and -1."""


def decode_blocks(tree: Tree, batch: Batch, trust_guesses: bool) -> bool:
    """Fill in the bits and the outcomes. With `trust_guesses`, a block that passes its check counts as decoded.

    Return whether all the LLRs are surely numbers within `LLR_LIMIT`.
    """
    size = len(tree.unsent)
    llrs, carried = aligned_zeros(2 * size * OCTET), np.empty(len(tree.carried), np.uint8)
    lanes = _Lanes(llrs, sliced_words(size), carried, np.empty(OCTET, np.int64), _SIGNS)
    return _decode(tree, batch, trust_guesses and len(tree.terms) > 0, lanes)


@kernel(inline="always")
def carried_bits(tree: Tree, words: Array, carried: Array) -> None:
    """Turn eight decided words into their messages and checks."""
    eights, offset = words.view(np.uint64), tree.offset
    for i in range(len(eights)):
        eights[i] ^= offset[i]
    if not tree.systematic:
        transform(words)
    gather(words, tree.carried, carried)


@kernel(_nrt=False)
def _decode(tree: Tree, batch: Batch, trust_guesses: bool, lanes: _Lanes) -> bool:
    within_limit = True
    for first in range(0, len(batch.sources), OCTET):
        count = min(OCTET, len(batch.sources) - first)
        for lane in range(OCTET):
            lanes.starts[lane] = batch.sources[first + min(lane, count - 1)]
        erasures, usual = _receive(tree, batch.llrs, lanes)
        within_limit &= usual
        ahead = batch.llrs[lanes.starts[-1] + len(tree.sent) :][: OCTET * len(tree.sent)]
        ties = _cancel(tree.short_steps, lanes, ahead)
        carried_bits(tree, lanes.words, lanes.carried)
        for lane in range(count):
            unslice(lanes.carried, lane, batch.bits[batch.targets[first + lane] :][: tree.length])
            outcome = DECODED if sum_of_terms(lanes.carried, lane, tree.terms) == tree.target else FAILED
            if erasures >> lane & 1:
                received, arrived = batch.llrs[lanes.starts[lane] :], 0
                for i in range(len(tree.sent)):
                    arrived += received[i] != 0
                if arrived < tree.length or (ties >> lane & 1 and not trust_guesses):
                    outcome = GUESSED
            batch.outcomes[first + lane] = outcome
    return within_limit


@kernel(_nrt=False)
def _receive(tree: Tree, received: Array, lanes: _Lanes) -> tuple[int, bool]:
    """Add up what arrived of each position of eight words.

    Return a bit for each word that has an LLR of 0, and whether each word's magnitudes add up to less than the limit.
    """
    sent, signs, starts, root = tree.sent, tree.signs, lanes.starts, lanes.llrs[len(lanes.llrs) // 2 :]
    if not tree.in_order:
        for i in range(len(tree.unsent)):
            store(root, i * OCTET, splat(tree.unsent[i]))
    whole, weakest, total = len(sent) // OCTET * OCTET, splat(np.inf), splat(0)
    for start in range(0, whole, OCTET):
        rows, least, part = transposed(received, starts, start), splat(np.inf), splat(0)
        if tree.in_order:
            for j in range(OCTET):
                store(root, (start + j) * OCTET, rows[j] * splat(signs[np.uint64(start + j)]))
        else:
            for j in range(OCTET):
                row = sent[np.uint64(start + j)] * OCTET
                store(root, row, load(root, row) + rows[j] * splat(signs[np.uint64(start + j)]))
        for j in range(OCTET):
            least, part = smaller(least, magnitude(rows[j])), part + magnitude(rows[j])
        weakest, total = smaller(weakest, least), total + part
    erasures, usual = ~below(splat(0), weakest), below(total, splat(LLR_LIMIT)) == (1 << OCTET) - 1
    for i in range(whole, len(sent)):
        for lane in range(OCTET):
            root[sent[i] * OCTET + lane] += received[starts[lane] + i] * signs[i]
            erasures |= (received[starts[lane] + i] == 0) << lane
            usual &= abs(received[starts[lane] + i]) < LLR_LIMIT
    return erasures, usual


@kernel(inline="always")
def _left(llrs: Array, half: int, i: int) -> Vector:
    """Return row i of the left child of a node of `2 half` inputs."""
    return min_sum(load(llrs, (2 * half + i) * OCTET), load(llrs, (3 * half + i) * OCTET))


@kernel(inline="always")
def _right(lanes: _Lanes, half: int, i: int, start: int) -> Vector:
    signs = load(lanes.signs, np.int64(lanes.words[np.uint64(start + i)]) * OCTET)
    return load(lanes.llrs, (3 * half + i) * OCTET) + signs * load(lanes.llrs, (2 * half + i) * OCTET)


@kernel(inline="always")
def _store_with_left(llrs: Array, quarter: int, i: int, upper: Vector, lower: Vector) -> None:
    """Store two rows of a child, and the one of its own left child that they give, while they are in registers."""
    store(llrs, (2 * quarter + i) * OCTET, upper)
    store(llrs, (3 * quarter + i) * OCTET, lower)
    store(llrs, (quarter + i) * OCTET, min_sum(upper, lower))


@kernel(_nrt=False)
def _cancel(steps: Array, lanes: _Lanes, ahead: Array) -> int:
    """Decide the words, and return a bit for each lane in which a decision fell on an LLR of 0.

    Meanwhile fetch `ahead`, which the next eight blocks are likely to be.
    """
    llrs, words, eights = lanes.llrs, lanes.words, lanes.words.view(np.uint64)
    zero, weakest, fetched = splat(0), splat(np.inf), 0
    for number in range(len(steps)):
        step, size, start = steps[number, 0], steps[number, 1], steps[number, 2]
        half, quarter, node = size >> 1, size >> 2, size * OCTET
        if step == LEFT_LEFT:
            for i in range(quarter):
                _store_with_left(llrs, quarter, i, _left(llrs, half, i), _left(llrs, half, quarter + i))
        elif step == RIGHT_LEFT:
            for i in range(quarter):
                _store_with_left(
                    llrs, quarter, i, _right(lanes, half, i, start), _right(lanes, half, quarter + i, start)
                )
        elif step == LEFT:
            for i in range(half):
                store(llrs, (half + i) * OCTET, _left(llrs, half, i))
        elif step == RIGHT:
            for i in range(half):
                store(llrs, (half + i) * OCTET, _right(lanes, half, i, start))
        elif step == COMBINE:
            if fetched < len(ahead):
                for _ in range(8):
                    prefetch(ahead, fetched)
                    fetched += _CACHE_LINE
            first = np.uint64(start >> 3)
            if half < 8:
                places = (np.uint64(1) << np.uint64(8 * half)) - np.uint64(1) << np.uint64(8 * (start & 7))
                eights[first] ^= eights[first] >> np.uint64(8 * half) & places
            elif half == 8:
                eights[first] ^= eights[first + np.uint64(1)]
            else:
                for i in range(start >> 3, start + half >> 3):
                    eights[np.uint64(i)] ^= eights[np.uint64(i + (half >> 3))]
        elif step in (FROZEN, REPETITION):
            bits = 0
            if step == REPETITION:
                total = zero
                for i in range(node, 2 * node, 2 * OCTET):
                    total = total + (load(llrs, i) + load(llrs, i + OCTET))
                bits, weakest = below(total, zero), smaller(weakest, magnitude(total))
            for i in range(size):
                words[np.uint64(start + i)] = bits
        elif step == FREE:
            for i in range(size):
                llr = load(llrs, node + i * OCTET)
                words[np.uint64(start + i)], weakest = below(llr, zero), smaller(weakest, magnitude(llr))
        else:
            least = second = splat(np.inf)
            odd = 0
            for i in range(size):
                llr = load(llrs, node + i * OCTET)
                words[np.uint64(start + i)] = bits = below(llr, zero)
                odd ^= bits
                least, second = smaller(least, magnitude(llr)), smaller(second, larger(least, magnitude(llr)))
            weakest = smaller(weakest, second)
            if odd:  # Wagner's rule: turn the least reliable bit
                for i in range(size):
                    turned = odd & ~below(least, magnitude(load(llrs, node + i * OCTET)))
                    words[np.uint64(start + i)] ^= turned
                    odd ^= turned
    return ~below(zero, weakest)  # type: ignore[no-any-return]
