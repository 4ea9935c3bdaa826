"""Correcting errors and erasures in a code whose generator has consecutive roots.

The roots are b^(first + j) for j below `number`, with b = alpha^step. The symbol that is p places from the end of a
word has the locator X = b^p. The steps are those of any textbook:

1. The syndromes S_j are the received word's values at the roots.
2. The errata locator L(x), the product of (1 - X x) over errors and erasures, is the shortest shift register that
   makes the syndromes (Massey, "Shift-register synthesis and BCH decoding", 1969), grown from the erasures' own.
3. Its roots are found by trying every place (Chien, 1964).
4. The value at X is X^(1 - first) W(1/X) / L'(1/X), where W = S L mod x^number (Forney, "On decoding BCH codes", 1965).
"""

from typing import NamedTuple

import numpy as np

from softbit import Array, kernel
from softbit.plugins._parts.algebraic.galois import GaloisField


class Roots(NamedTuple):
    """The consecutive roots of a generator: alpha^(step (first + j)) for j from 0 to `number` - 1."""

    first: int
    step: int
    number: int


@kernel
def correct(words: Array, remainders: Array, erased: Array, field: GaloisField, roots: Roots, largest: int) -> Array:
    """Correct each row of `words` in place, and return which cannot be. Those are left as they were.

    `remainders` holds each word modulo the generator. `erased` is a mask like `words`, or has no columns. No symbol
    of a codeword exceeds `largest`, which is 1 for a binary code.
    """
    failed = np.zeros(len(words), np.bool_)
    syndromes, locator = np.empty(roots.number, np.uint16), np.empty(roots.number + 1, np.uint16)
    places, values = np.empty(roots.number, np.int64), np.empty(roots.number, np.uint16)
    sums = np.empty(max(words.shape[1], roots.number), np.uint16)
    for row in range(len(words)):
        word, erasures = words[row], int(np.count_nonzero(erased[row]))
        if erasures > roots.number:
            failed[row] = True
            continue
        if not remainders[row].any():
            continue
        _evaluate(remainders[row][::-1].copy(), roots.first * roots.step, roots.step, field, syndromes)
        _erasure_locator(erased[row], roots.step, field, locator)
        degree = _berlekamp_massey(syndromes, erasures, field, locator)
        if 2 * degree - erasures > roots.number:
            failed[row] = True
            continue
        _evaluate(locator[: degree + 1], 0, -roots.step, field, sums[: len(word)])
        found = 0
        for place in range(len(word)):
            if sums[place] == 0:
                places[found] = place
                found += 1
        if found < degree:
            failed[row] = True
            continue
        _forney(syndromes, locator, places[:found], roots, field, values)
        if values[:found].max() > largest:
            failed[row] = True
            continue
        for i in range(found):
            word[len(word) - 1 - places[i]] ^= values[i]
    return failed


@kernel
def _evaluate(coefficients: Array, start: int, step: int, field: GaloisField, values: Array) -> None:
    """Set `values[j]` to a polynomial, lowest power first, at alpha^(start + j step)."""
    exp, log, period = field
    values[:] = 0
    for power in range(len(coefficients)):
        if coefficients[power]:
            exponent, stride = (log[coefficients[power]] + power * start) % period, power * step % period
            for j in range(len(values)):
                values[j] ^= exp[np.uint64(exponent)]
                exponent += stride
                exponent -= period if exponent >= period else 0


@kernel
def _erasure_locator(erased: Array, step: int, field: GaloisField, locator: Array) -> None:
    exp, log, period = field
    locator[:] = 0
    locator[0], degree = 1, 0
    for i in range(len(erased)):
        if erased[i]:
            exponent = (len(erased) - 1 - i) * step % period
            degree += 1
            for j in range(degree, 0, -1):
                locator[j] ^= exp[log[locator[j - 1]] + exponent]


@kernel
def _berlekamp_massey(syndromes: Array, erasures: int, field: GaloisField, locator: Array) -> int:
    """Grow the erasures' locator into that of all errata, and return the length of its shift register."""
    exp, log, period = field
    earlier, spare = locator.copy(), locator.copy()
    length, earlier_length, earlier_log, shift = erasures, erasures, 0, 1
    for i in range(erasures, len(syndromes)):
        discrepancy = 0
        for j in range(length + 1):
            discrepancy ^= exp[log[locator[j]] + log[syndromes[i - j]]]
        if discrepancy:
            grows, factor = 2 * length <= i + erasures, (log[discrepancy] - earlier_log) % period
            for j in range(length + 1):
                spare[j] = locator[j]
            for j in range(earlier_length + 1):
                locator[j + shift] ^= exp[log[earlier[j]] + factor]
            if grows:
                earlier, spare = spare, earlier
                length, earlier_length = i + 1 + erasures - length, length
                earlier_log, shift = int(log[discrepancy]), 0
        shift += 1
    return length


@kernel
def _forney(syndromes: Array, locator: Array, places: Array, roots: Roots, field: GaloisField, values: Array) -> None:
    exp, log, period = field
    evaluator = np.zeros(len(places), np.uint16)
    for i in range(len(places)):
        for j in range(i + 1):
            evaluator[i] ^= exp[log[locator[j]] + log[syndromes[i - j]]]
    for i in range(len(places)):
        inverse = -places[i] * roots.step % period
        top = bottom = exponent = 0
        for j in range(len(places)):
            top ^= exp[log[evaluator[j]] + exponent]
            if j % 2 == 0:  # the derivative keeps the odd powers alone
                bottom ^= exp[log[locator[j + 1]] + exponent]
            exponent += inverse
            exponent -= period if exponent >= period else 0
        values[i] = exp[log[top] + (inverse * (roots.first - 1) - log[bottom]) % period]
