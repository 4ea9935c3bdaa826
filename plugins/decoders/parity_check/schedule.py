"""Belief propagation on a parity-check matrix, one layer of checks after another.

A layer is a row of the matrix's squares. Its checks share no bit, so they fill the lanes of a vector; where the
squares are small, several words lie side by side, and a word that is finished hands its lanes to the next. Each
column of squares is stored as its latest layer saw it, so one rotation lines it up for the next.

Hocevar, "A reduced complexity decoder architecture via layered decoding of LDPC codes".
"""

from typing import NamedTuple

import numpy as np

from softbit import Array, CheckMatrix, kernel
from softbit.plugins._parts.simd.lanes import (
    LANES,
    aligned_zeros,
    at_most,
    exp_minus,
    flip,
    larger,
    load,
    log,
    magnitude,
    multiply_add,
    smaller,
    splat,
    store,
)

KNOWN = 1e15
"""The LLR of a bit that is zero by construction. No message can outweigh it."""

_LARGEST_MINIMUM = 1e12
_LARGEST_EXPONENT = 60.0
_LEAST_DOUBT = 1e-26
_ROUNDING_NOISE = 1e-5
_WANTED_LANES = 128
_FEW_CHECKS = 100
_PROGRESS = 0.98


class Rule(NamedTuple):
    """How checks answer, and when to stop."""

    exact: bool
    """Sum-product. If not, min-sum with `scale` and `offset`."""

    scale: float
    offset: float
    iterations: int
    patience: int
    early_stop: bool


class Schedule:
    """A matrix, laid out for decoding."""

    def __init__(self, matrix: CheckMatrix) -> None:
        self._matrix, self._starts = matrix, matrix.row_starts
        order = np.argsort(matrix.columns, kind="stable")
        columns, shifts = matrix.columns[order], matrix.shifts[order]
        last = np.diff(columns, append=matrix.width) > 0
        self._resting = np.zeros(matrix.width, np.int64)
        self._resting[columns[last]] = shifts[last]
        before = np.where(np.roll(last, 1), self._resting[columns], np.roll(shifts, 1))
        self._turns = np.empty_like(shifts)
        self._turns[order] = (shifts - before) % matrix.lifting

    def decode(self, words: Array, rule: Rule, extrinsic: bool = False, series: int = 1) -> Array:
        """Replace the `float32` LLRs of each word by its posterior ones, or its extrinsic ones.

        Return which words came to satisfy every check. Once a word has failed, the later ones of its run of
        `series` words may be skipped.
        """
        matrix = self._matrix
        abreast = max(min(len(words), LANES, _WANTED_LANES // matrix.lifting), 1)
        span = -(-matrix.lifting * abreast // LANES) * LANES
        stride, degree = span + LANES, int(np.diff(self._starts).max(initial=0))
        totals, messages = aligned_zeros(matrix.width * stride), aligned_zeros(len(matrix.rows) * span)
        aligned, scratch = aligned_zeros(degree * stride), aligned_zeros(3 * degree * LANES)
        kept, unsettled = aligned_zeros(span), aligned_zeros(span)
        solved = np.zeros(len(words), bool)
        _propagate(
            words, solved, series, extrinsic, rule, matrix.lifting, abreast,
            self._starts, matrix.columns, matrix.shifts, self._turns * abreast, self._resting,
            totals, messages, aligned, scratch, kept, unsettled, np.full((abreast, 4), -1),
        )  # fmt: skip
        return solved


@kernel(_nrt=False)
def _sweep(
    rule: Rule, used: int, starts: Array, columns: Array, turns: Array,
    totals: Array, messages: Array, aligned: Array, scratch: Array, kept: Array, unsettled: Array,
) -> None:  # fmt: skip
    """Run one iteration. Count in `unsettled` the checks that failed, or had a bit that flipped or is unknown.

    `kept` is 1 in the lanes whose messages count, and 0 where a word has just come in.
    """
    span = len(kept)
    stride = span + LANES
    zero, one, minus_two = splat(0.0), splat(1.0), splat(-2.0)
    for layer in range(len(starts) - 1):
        first = starts[layer]
        degree = starts[layer + 1] - first
        for edge in range(degree):
            source, turn = columns[first + edge] * stride, turns[first + edge]
            # Each copy runs over by less than a vector: the first into the second, the second into padding.
            for lane in range(0, used - turn, LANES):
                store(aligned, edge * stride + lane, load(totals, source + turn + lane))
            for lane in range(0, turn, LANES):
                store(aligned, edge * stride + used - turn + lane, load(totals, source + lane))
        for lane in range(0, span, LANES):
            own = first * span + lane * degree
            forget = zero - load(kept, lane)
            parity, signs = one, one
            # What the edges so far say of their sum: the chance that its sign is wrong, or their least magnitude.
            nothing = zero if rule.exact else splat(_LARGEST_MINIMUM)
            running = nothing
            for edge in range(degree):
                total = load(aligned, edge * stride + lane)
                incoming = multiply_add(forget, load(messages, own + edge * LANES), total)
                parity, signs = flip(parity, total), flip(signs, incoming)
                store(scratch, 3 * edge * LANES, incoming)
                store(scratch, (3 * edge + 1) * LANES, running)
                if rule.exact:
                    odds = exp_minus(smaller(magnitude(incoming), splat(_LARGEST_EXPONENT)))
                    doubt = odds / (one + odds)
                    store(scratch, (3 * edge + 2) * LANES, doubt)
                    running = multiply_add(running, multiply_add(minus_two, doubt, one), doubt)
                else:
                    running = smaller(running, magnitude(incoming))
            running, margin = nothing, parity
            for edge in range(degree - 1, -1, -1):
                incoming, earlier = load(scratch, 3 * edge * LANES), load(scratch, (3 * edge + 1) * LANES)
                if rule.exact:
                    doubt = load(scratch, (3 * edge + 2) * LANES)
                    others = multiply_add(running, multiply_add(minus_two, earlier, one), earlier)
                    strength = log((one - others) / larger(others, splat(_LEAST_DOUBT)))
                    running = multiply_add(running, multiply_add(minus_two, doubt, one), doubt)
                else:
                    least = smaller(running, earlier)
                    strength = larger(multiply_add(least, splat(rule.scale), splat(-rule.offset)), zero)
                    running = smaller(running, magnitude(incoming))
                message = flip(strength, flip(signs, incoming))
                total = incoming + message
                store(messages, own + edge * LANES, message)
                store(totals, columns[first + edge] * stride + lane, total)
                margin = smaller(margin, flip(total, load(aligned, edge * stride + lane)))
            doubtful = at_most(margin, splat(_ROUNDING_NOISE if rule.exact else 0.0))
            store(unsettled, lane, load(unsettled, lane) + doubtful)


@kernel(_nrt=False)
def _propagate(
    words: Array, solved: Array, series: int, extrinsic: bool, rule: Rule, lifting: int, abreast: int,
    starts: Array, columns: Array, shifts: Array, turns: Array, resting: Array,
    totals: Array, messages: Array, aligned: Array, scratch: Array, kept: Array, unsettled: Array, seats: Array,
) -> None:  # fmt: skip
    """Each row of `seats` holds a word's number, its iterations, its fewest unsettled checks, and when that was."""
    span = len(kept)
    stride, waiting, busy = span + LANES, 0, 0
    while True:
        for seat in range(abreast):
            fresh = seats[seat, 0] < 0 and waiting < len(words)
            for i in range(lifting):
                kept[i * abreast + seat], unsettled[i * abreast + seat] = not fresh, 0
            if fresh:
                for column in range(len(resting)):
                    for i in range(lifting):
                        bit = column * lifting + _wrapped(i + resting[column], lifting)
                        totals[np.uint64(column * stride + i * abreast + seat)] = words[waiting, np.uint64(bit)]
                seats[seat, 0], seats[seat, 1], seats[seat, 2], seats[seat, 3] = waiting, 0, 1 << 62, 0
                waiting, busy = waiting + 1, busy + 1
        if not busy:
            return
        _sweep(rule, lifting * abreast, starts, columns, turns, totals, messages, aligned, scratch, kept, unsettled)
        for seat in range(abreast):
            word, done, count = seats[seat, 0], seats[seat, 1] + 1, 0
            if word < 0:
                continue
            for i in range(lifting):
                count += int(unsettled[i * abreast + seat])
            seats[seat, 1] = done
            if count < _PROGRESS * seats[seat, 2]:
                seats[seat, 2], seats[seat, 3] = count, done
            # A word with few checks left often wanders for long and then arrives; one with many does not.
            stalled = seats[seat, 2] > _FEW_CHECKS and 0 < rule.patience <= done - seats[seat, 3]
            if done < rule.iterations and not (rule.early_stop and (count == 0 or stalled)):
                continue
            seats[seat, 0], solved[word], busy = -1, count == 0, busy - 1
            if count:
                waiting = max(waiting, (word // series + 1) * series)
            if extrinsic:
                _sum_messages(words[word], seat, lifting, abreast, span, starts, columns, shifts, messages)
                continue
            for column in range(len(resting)):
                for i in range(lifting):
                    bit = column * lifting + _wrapped(i + resting[column], lifting)
                    words[word, np.uint64(bit)] = totals[np.uint64(column * stride + i * abreast + seat)]


@kernel(_nrt=False)
def _sum_messages(
    word: Array, seat: int, lifting: int, abreast: int, span: int,
    starts: Array, columns: Array, shifts: Array, messages: Array,
) -> None:  # fmt: skip
    """Subtracting the input from the posterior instead would lose a small sum beside a certain input."""
    for bit in range(len(word)):
        word[bit] = 0
    for layer in range(len(starts) - 1):
        first = starts[layer]
        degree = starts[layer + 1] - first
        for edge in range(degree):
            for i in range(lifting):
                lane = i * abreast + seat
                bit = columns[first + edge] * lifting + _wrapped(i + shifts[first + edge], lifting)
                word[bit] += messages[first * span + (lane // LANES * degree + edge) * LANES + lane % LANES]


@kernel
def _wrapped(index: int, size: int) -> int:
    return index - size if index >= size else index
