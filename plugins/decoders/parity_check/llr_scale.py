"""Finding the true scale of LLRs from the checks that their signs fail.

A receiver that guesses the channel wrongly has LLRs that are too large or too small by a factor. If a sign is
right with probability (1 + r) / 2, a check of d bits holds with probability (1 + r^d) / 2. So the share of checks
that hold gives r, and true LLRs are those for which the mean of tanh(|L| / 2) is r.
"""

import numpy as np
import scipy

from softbit import Array, CheckMatrix
from softbit.plugins._parts.syndromes import check_sums
from softbit.plugins.decoders.parity_check.schedule import KNOWN

_ENOUGH_BITS = 1 << 16
_SAMPLE = 1 << 13
_SIGNIFICANT = 5.0
_WORTHWHILE = 0.1


def llr_factors(frames: Array, matrix: CheckMatrix) -> Array:
    """Return what to multiply each frame's LLRs by: 1 unless its checks clearly contradict them."""
    size = matrix.shape[1]
    llrs = frames[:, : -(-_ENOUGH_BITS // size) * size]

    def per_check(bits: Array) -> Array:
        return check_sums(matrix, bits.reshape(-1, size)).reshape(len(frames), -1)

    noisy = (llrs != 0) & (llrs < KNOWN)
    degrees = np.where(per_check(llrs == 0) > 0, 0, per_check(noisy))
    agreement = np.where(degrees > 0, 1 - 2 * (per_check(llrs < 0) & 1), 0).sum(axis=1)
    doubt = _SIGNIFICANT * np.sqrt((degrees > 0).sum(axis=1))
    factors = np.ones(len(frames), np.float32)
    for frame in np.flatnonzero(agreement > doubt):
        magnitudes = np.abs(llrs[frame, noisy[frame]]).astype(np.float64)
        # A step that is prime to 6 meets every bit of a modulation's symbols.
        sample = magnitudes[:: 6 * (len(magnitudes) // (6 * _SAMPLE)) + 1]
        factors[frame] = _factor(sample, np.bincount(degrees[frame])[1:], agreement[frame], doubt[frame])
    return factors


def _factor(magnitudes: Array, checks: Array, agreement: int, doubt: float) -> float:
    """`checks[d - 1]` checks have d noisy bits, and those that hold outnumber the others by `agreement`."""

    def surplus(log_factor: float) -> float:
        reliability = np.tanh(magnitudes * (np.exp(log_factor) / 2)).mean()
        return float(checks @ reliability ** np.arange(1, len(checks) + 1)) - min(agreement, checks.sum() - 1)

    low, high = -np.log(magnitudes.max()) - 10, -np.log(magnitudes.min()) + 10
    if abs(surplus(0)) < doubt and magnitudes.min() < 20:
        return 1.0
    log_factor = scipy.optimize.brentq(surplus, low, high, xtol=0.01)
    return float(np.exp(min(log_factor, 80))) if abs(log_factor) > _WORTHWHILE else 1.0
