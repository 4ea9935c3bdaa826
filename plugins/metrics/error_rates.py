"""Error rates. A value that did not arrive counts by the guess that stands in its place."""

import numpy as np

from softbit import Array, Bits, Image, Metric, Outcome, Score, Symbols


def _errors(outcome: Outcome) -> Array:
    wrong = outcome.original.rows != outcome.estimate.rows
    if wrong.shape[1] % 8 == 0:  # eight at a time
        wrong = np.bitwise_count(wrong.view(np.uint64))
    counts: Array = wrong.view(np.uint8).sum(axis=1, dtype=np.uint32)
    return counts


class BitErrorRate(Metric):
    """The share of the source's bits that come back wrong."""

    name = "ber"
    label = "Bit error rate"
    takes = (Bits,)
    higher_is_better = False
    statistic = "errors"

    def measure(self, outcome: Outcome) -> Score:
        return Score.of(_errors(outcome), outcome.original.size)


class SymbolErrorRate(Metric):
    """The share of the source's symbols, or pixel values, that come back wrong."""

    name = "ser"
    label = "Symbol error rate"
    takes = (Symbols, Bits, Image)
    higher_is_better = False
    statistic = "errors"

    def measure(self, outcome: Outcome) -> Score:
        return Score.of(_errors(outcome), outcome.original.size)


class FrameErrorRate(Metric):
    """The share of trials in which anything comes back wrong, or is known to be lost."""

    name = "fer"
    label = "Frame error rate"
    takes = (Bits, Symbols, Image)
    higher_is_better = False
    statistic = "binomial"

    def measure(self, outcome: Outcome) -> Score:
        failed, lost = _errors(outcome) > 0, outcome.estimate.lost
        return Score.of(failed if lost is None else failed | lost.any(axis=tuple(range(1, lost.ndim))))
