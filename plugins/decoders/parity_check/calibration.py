"""Decoding again at another scale where sum-product, which needs true LLRs, seems not to have had them."""

from collections.abc import Callable

import numpy as np

from softbit import Array
from softbit.plugins.decoders.parity_check.layers import KNOWN, SKIPPED
from softbit.plugins.decoders.parity_check.llr_scale import factors_from_checks, factors_from_rate
from softbit.plugins.decoders.parity_check.prepared import PreparedCode, Solution, by_frame

Decode = Callable[[Array, Array], Solution]
"""Given the numbers of some frames and what the channel tells of their words, decodes them."""

_MANY_BITS = 1 << 12
_BEYOND_DOUBT = 30.0
"""No true LLR of this magnitude has the wrong sign."""

_GROSS = np.log(3)
_SAME = 0.1
_NEARLY_ALL = 1 / 16


def recalibrate(solution: Solution, prepared: PreparedCode, llrs: Array, decode: Decode, extrinsic: bool) -> None:
    """Improve, in place, the solution of those frames of `llrs` that failed or give cause for doubt."""
    words, unsatisfied = solution
    doubted = unsatisfied > 0
    if not extrinsic and prepared.short:
        doubted |= _overturned(words, prepared, llrs)
    if not len(frames := np.flatnonzero(doubted.any(axis=1))):
        return
    code, channel, doubted = prepared.code, prepared.words(llrs[frames]), doubted[frames]
    guesses = factors_from_rate(channel.reshape(-1, channel.shape[2]), code.length / code.blocks).reshape(doubted.shape)

    # The checks measure the scale, so their verdict stands. Those of a short frame can only show a gross error.
    measured = np.ones((len(frames), 1), np.float32)
    if (asked := (guesses != 1).any(axis=1) | (llrs.shape[1] >= _MANY_BITS)).any():
        measured[asked, 0] = factors_from_checks(by_frame(channel[asked]), code.matrix)
    if (chosen := measured[:, 0] != 1).any():
        own = frames[chosen]
        words[own], unsatisfied[own] = decode(own, _scaled(channel[chosen], measured[chosen]))
        doubted[chosen] = unsatisfied[own] > 0

    # The rate only suggests a scale. What comes of it counts if it is a codeword, or nearly one after a gross change.
    change = np.where(doubted & (guesses != 1), abs(np.log(guesses / measured)), 0)
    if extrinsic or not (chosen := (change > _SAME).any(axis=1)).any():
        return
    own, change, factors = frames[chosen], change[chosen], np.where(change > _SAME, guesses, measured)[chosen]
    second = decode(own, _scaled(channel[chosen], factors))
    allowed = np.where(change > _GROSS, 1 + _NEARLY_ALL * code.matrix.shape[0], 0)
    rows, blocks = np.nonzero(((change > _SAME) | (unsatisfied[own] == SKIPPED)) & (second.unsatisfied <= allowed))
    # A guess must not make the output surer than the input was.
    words[own[rows], blocks] = (
        second.words[rows, blocks] / np.maximum(factors / measured[chosen], 1)[rows, blocks, None]
    )
    unsatisfied[own[rows], blocks] = second.unsatisfied[rows, blocks]


def _overturned(words: Array, prepared: PreparedCode, llrs: Array) -> Array:
    """Return which words differ from the signs of very large LLRs. Clipped, those can lead to the wrong short word."""
    if max(llrs.max(initial=0), -llrs.min(initial=0)) <= _BEYOND_DOUBT:
        return np.zeros(words.shape[:2], bool)
    channel = prepared.words(llrs)
    found: Array = ((abs(channel) > _BEYOND_DOUBT) & ((channel < 0) != (words < 0))).any(axis=2)
    return found


def _scaled(words: Array, factors: Array) -> Array:
    scaled = words * factors[..., None].astype(np.float64)
    return np.where(words < KNOWN, np.clip(scaled, -KNOWN / 4, KNOWN / 4), words).astype(np.float32)
