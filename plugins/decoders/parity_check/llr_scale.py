"""Finding the scale of LLRs. A receiver that guesses the channel wrongly has them too large or too small by a factor.

From the checks: if a sign is right with probability (1 + r) / 2, a check of d bits holds with probability
(1 + r^d) / 2. So the share of checks that hold gives r, and true LLRs are those for which the mean of tanh(|L| / 2) is
r. This needs many checks, and none with a punctured bit counts.

From the rate: a true LLR carries 1 - h(1 / (1 + exp |L|)) bits, and the scale matters only where a word carries little
more than its message. So the scale at which it would do so serves at any length, whatever the noise really is.
"""

import numpy as np
import scipy

from softbit import Array, CheckMatrix, kernel
from softbit.plugins._parts.syndromes import check_sums
from softbit.plugins.decoders.parity_check.layers import KNOWN

_ENOUGH_BITS = 1 << 16
_SAMPLE = 1 << 13
_SIGNIFICANT = 5.0
_WORTHWHILE = 0.1

_RATE_SAMPLE = 2048
_PLAUSIBLE = 0.3
"""Within so much of 0, the logarithm of a factor is no reason to doubt the LLRs."""

_TABLE_STEPS, _TABLE_END = 16, 16
_WRONG = 1 / (1 + np.exp((np.arange(_TABLE_STEPS * _TABLE_END + 1) + 0.5) / _TABLE_STEPS))
_INFORMATION = 1 + _WRONG * np.log2(_WRONG) + (1 - _WRONG) * np.log2(1 - _WRONG)


def factors_from_checks(frames: Array, matrix: CheckMatrix) -> Array:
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


def factors_from_rate(words: Array, message_bits: float) -> Array:
    """Return what to multiply each word's LLRs by to put it on the edge of decoding: 1 if it is near that already."""
    factors = np.ones(len(words), np.float32)
    _fill_factors(words, message_bits, np.empty(_RATE_SAMPLE), factors)
    return factors


@kernel(_nrt=False)
def _fill_factors(words: Array, message_bits: float, room: Array, factors: Array) -> None:
    for word in range(len(words)):
        noisy = 0
        for llr in words[word]:
            noisy += (llr != 0) & (llr < KNOWN)
        if noisy <= message_bits:
            continue
        # A step that is prime to 6 meets every bit of a modulation's symbols.
        step = 1 if noisy <= len(room) else 6 * -(-noisy // (6 * len(room))) + 1
        seen = taken = 0
        for llr in words[word]:
            if llr != 0 and llr < KNOWN:
                if seen == taken * step:
                    room[taken], taken = abs(llr), taken + 1
                seen += 1
        rate = message_bits / noisy
        # The normal approximation, at the dispersion of an erasure channel and with what long codes lose.
        wanted = rate + min(np.sqrt(rate * (1 - rate)) * (0.12 + 3 / np.sqrt(noisy)), 0.7 * (1 - rate))
        sample, low, high = room[:taken], -25.0, 75.0
        if _information(sample, -_PLAUSIBLE) < wanted < _information(sample, _PLAUSIBLE):
            continue
        while high - low > 0.02:
            middle = (low + high) / 2
            low, high = (middle, high) if _information(sample, middle) < wanted else (low, middle)
        factors[word] = np.exp(low)


@kernel(_nrt=False)
def _information(magnitudes: Array, log_factor: float) -> float:
    gain, total = np.exp(log_factor) * _TABLE_STEPS, 0.0
    for magnitude in magnitudes:
        total += _INFORMATION[int(min(magnitude * gain, _TABLE_STEPS * _TABLE_END))]
    return total / len(magnitudes)
