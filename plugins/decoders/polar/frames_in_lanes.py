"""Successive cancellation of eight blocks at once, one in each lane. Decided bits are bytes, with a bit for each lane.

Le Gal, Leroux and Jego, "Multi-Gb/s software decoding of polar codes", 2015.
"""

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.polar_transform import gather, sliced_words, sum_of_terms, transform, unslice
from softbit.plugins._parts.simd.octets import (
    OCTET,
    below,
    larger,
    load,
    magnitude,
    min_sum,
    smaller,
    splat,
    store,
    transposed,
    where_below,
)
from softbit.plugins.decoders.polar.tree import (
    COMBINE,
    DECODED,
    FAILED,
    FROZEN,
    GUESSED,
    LEFT,
    PARITY,
    REPETITION,
    RIGHT,
    Batch,
    Tree,
)

_SIGNS = (1 - 2 * (np.arange(256)[:, None] >> np.arange(OCTET) & 1)).astype(np.float32).ravel()


def decode_blocks(tree: Tree, batch: Batch, trust_guesses: bool) -> None:
    """Fill in the bits and the outcomes. With `trust_guesses`, a block that passes its check counts as decoded."""
    _decode(tree, batch, trust_guesses and len(tree.terms) > 0, _SIGNS, sliced_words(len(tree.unsent)))


@kernel(inline="always")
def carried_bits(tree: Tree, words: Array, carried: Array) -> None:
    """Turn eight decided words into their messages and checks."""
    for i in range(len(words)):
        words[i] ^= tree.offset[i]
    if not tree.systematic:
        transform(words)
    gather(words, tree.carried, carried)


@kernel
def _decode(tree: Tree, batch: Batch, trust_guesses: bool, signs: Array, words: Array) -> None:
    llrs, carried = np.empty(2 * len(tree.unsent) * OCTET, np.float32), np.empty(len(tree.carried), np.uint8)
    starts, arrived = np.empty(OCTET, np.int64), np.empty(OCTET, np.float32)
    for first in range(0, len(batch.sources), OCTET):
        count = min(OCTET, len(batch.sources) - first)
        for lane in range(OCTET):
            starts[lane] = batch.sources[first + min(lane, count - 1)]
        _receive(tree, batch.llrs, starts, llrs[len(llrs) // 2 :], arrived)
        ties = _cancel(tree.steps, llrs, words, signs)
        carried_bits(tree, words, carried)
        for lane in range(count):
            unslice(carried, lane, batch.bits[batch.targets[first + lane] :][: tree.length])
            guessed = ties >> lane & 1 and arrived[lane] < len(tree.sent) and not trust_guesses
            if guessed or arrived[lane] < tree.length:
                batch.outcomes[first + lane] = GUESSED
            else:
                passes = sum_of_terms(carried, lane, tree.terms) == tree.target
                batch.outcomes[first + lane] = DECODED if passes else FAILED


@kernel(_nrt=False)
def _receive(tree: Tree, received: Array, starts: Array, root: Array, arrived: Array) -> None:
    """Add up what arrived of each position of eight words, and count in each the LLRs other than 0."""
    unsent, sent, signs = tree.unsent, tree.sent, tree.signs
    for i in range(len(unsent)):
        store(root, i * OCTET, splat(unsent[i]))
    whole, zero, one, counts = len(sent) // OCTET * OCTET, splat(0), splat(1), splat(0)
    for start in range(0, whole, OCTET):
        rows, count = transposed(received, starts, start), zero
        for j in range(OCTET):
            i = np.uint64(start + j)
            store(root, sent[i] * OCTET, load(root, sent[i] * OCTET) + rows[j] * splat(signs[i]))
            count = count + where_below(zero, magnitude(rows[j]), one, zero)
        counts = counts + count
    store(arrived, 0, counts)
    for i in range(whole, len(sent)):
        for lane in range(OCTET):
            root[sent[i] * OCTET + lane] += received[starts[lane] + i] * signs[i]
            arrived[lane] += received[starts[lane] + i] != 0


@kernel(_nrt=False)
def _cancel(steps: Array, llrs: Array, words: Array, signs: Array) -> int:
    """Decide the words, and return a bit for each lane in which a decision fell on an LLR of 0."""
    zero, weakest, eights = splat(0), splat(np.inf), words.view(np.uint64)
    for number in range(len(steps)):
        step, size, start = steps[number, 0], steps[number, 1], steps[number, 2]
        half, node = size >> 1, size * OCTET
        child = node >> 1
        if step == LEFT:
            if steps[number + 1, 0] != FROZEN:
                for i in range(0, child, OCTET):
                    store(llrs, child + i, min_sum(load(llrs, node + i), load(llrs, node + child + i)))
        elif step == RIGHT:
            for i in range(half):
                sign, row = load(signs, np.int64(words[np.uint64(start + i)]) * OCTET), i * OCTET
                store(llrs, child + row, load(llrs, node + child + row) + sign * load(llrs, node + row))
        elif step == COMBINE:
            if half >= 8:
                for i in range(start >> 3, start + half >> 3):
                    eights[np.uint64(i)] ^= eights[np.uint64(i + (half >> 3))]
            else:
                for i in range(half & 7):
                    words[np.uint64(start + i)] ^= words[np.uint64(start + half + i)]
        elif step in (FROZEN, REPETITION):
            bits = 0
            if step == REPETITION:
                total = zero
                for i in range(node, 2 * node, 2 * OCTET):
                    total = total + (load(llrs, i) + load(llrs, i + OCTET))
                bits, weakest = below(total, zero), smaller(weakest, magnitude(total))
            for i in range(size):
                words[np.uint64(start + i)] = bits
        else:
            least = second = splat(np.inf)
            odd = 0
            for i in range(size):
                llr = load(llrs, node + i * OCTET)
                words[np.uint64(start + i)] = bits = below(llr, zero)
                odd ^= bits
                least, second = smaller(least, magnitude(llr)), smaller(second, larger(least, magnitude(llr)))
            weakest = smaller(weakest, second if step == PARITY else least)
            if step == PARITY and odd:  # Wagner's rule: turn the least reliable bit
                for i in range(size):
                    turned = odd & ~below(least, magnitude(load(llrs, node + i * OCTET)))
                    words[np.uint64(start + i)] ^= turned
                    odd ^= turned
    return ~below(zero, weakest)  # type: ignore[no-any-return]
