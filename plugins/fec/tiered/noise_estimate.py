"""What the unsatisfied checks of a parity-check code tell of the channel, before any decoding.

If each sign is right with probability (1 + r) / 2, a check of d bits holds with probability (1 + r^d) / 2 (Gallager,
"Low-density parity-check codes", 1963, Lemma 4.1). So the checks give r. True LLRs L have a mean tanh(|L| / 2) of r,
which gives their scale, and they carry 1 - h(1 / (1 + exp |L|)) bits each. No decoder can recover more than that.
"""

import math
from typing import NamedTuple

import numpy as np

from softbit import Array, ParityCheck
from softbit.plugins._parts.syndromes import check_sums

_DEVIATIONS = 5.0
_QUANTILES = 128
_SAMPLE = 1 << 12
_SCALES = np.exp(np.linspace(-7, 4, 221))
"""Factors for LLRs whose median magnitude is 1."""


class NoiseEstimate(NamedTuple):
    """What to multiply a frame's LLRs by, and whether its first block is beyond any decoder."""

    scale: float
    hopeless: bool


class NoiseEstimator:
    """Judges frames of one code by their first block."""

    def __init__(self, code: ParityCheck) -> None:
        self._matrix, size = code.matrix, code.matrix.shape[1]
        self._sent = code.sent_places[: np.count_nonzero(code.sent_places < size)]
        self._message = int(np.count_nonzero(code.message_places < size))
        self._punctured = code.punctured_places[code.punctured_places < size]
        self._degrees = self._noisy_bits(np.zeros(len(self._sent), bool))

    def __call__(self, llrs: Array) -> NoiseEstimate:
        """Judge the LLRs of one frame. The scale is 1 unless the checks clearly contradict it."""
        block = llrs[: len(self._sent)]
        erased = block == 0
        heard = len(block) - np.count_nonzero(erased)
        if heard < max(self._message, 1):
            return NoiseEstimate(1.0, True)
        degrees = self._degrees if heard == len(block) else self._noisy_bits(erased)
        checks = np.bincount(degrees)[1:]
        agreement = checks.sum() - 2 * np.count_nonzero(self._sums(block < 0)[degrees > 0] & 1)
        doubt = _DEVIATIONS * math.sqrt(checks.sum()) + 1

        # A step that is prime to 6 meets every bit of a modulation's symbols.
        sample = np.sort(np.abs((block if heard == len(block) else block[~erased])[:: heard // (6 * _SAMPLE) * 6 + 1]))
        quantiles = sample[(2 * np.arange(_QUANTILES) + 1) * len(sample) // (2 * _QUANTILES)].astype(np.float64)
        scales = np.append(1.0, _SCALES / quantiles[_QUANTILES // 2])
        reliabilities = np.tanh(np.outer(scales / 2, quantiles))
        present = np.flatnonzero(checks)
        expected = reliabilities.mean(axis=1)[:, None] ** (present + 1) @ checks[present]

        def matching(count: float) -> int:
            return min(1 + int(np.searchsorted(expected[1:], count)), len(_SCALES))

        hopeful = matching(agreement + doubt)
        hopeless = hopeful < len(_SCALES) and heard * _information(reliabilities[hopeful]) < self._message
        # Without an unsatisfied check the estimate stops at half an error, so that LLRs keep a size that BP can use.
        scale = float(scales[matching(min(agreement, checks.sum() - 1))])
        contradicted = abs(expected[0] - agreement) > doubt / 2 or expected[0] > checks.sum() - 1 > agreement
        return NoiseEstimate(scale if contradicted and agreement > doubt else 1.0, bool(hopeless))

    def _sums(self, marks: Array, punctured: bool = False) -> Array:
        """Count under each check the marks of the bits that were sent."""
        word = np.zeros((1, self._matrix.shape[1]), np.uint8)
        word[0, self._sent], word[0, self._punctured] = marks, punctured
        sums: Array = check_sums(self._matrix, word)[0]
        return sums

    def _noisy_bits(self, erased: Array) -> Array:
        """Return how many received bits each check has, or 0 if it has an unknown one."""
        return np.where(self._sums(erased, punctured=True) > 0, 0, self._sums(~erased))


def _information(reliabilities: Array) -> float:
    wrong = np.clip((1 - reliabilities) / 2, 1e-15, 0.5)
    return 1 + float(np.mean(wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong)))
