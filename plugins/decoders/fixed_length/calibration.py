"""Keeping a source model from doing harm, on a very good channel and on a very bad one.

A model that is too sure of itself takes a real outlier, such as a highlight, for a wrong bit. On a bad channel the
errors that it corrects outweigh that. On a good one they do not, but there the received frame shows almost exactly
how often the model is surprised. So the prediction P is replaced by the mixture

    w0 P + w1 sqrt(P) / sum(sqrt(P)) + w2 H,

where H is the frame's histogram, with the weights under which the received frame is likeliest. A mean under
probabilities that are right has no larger expected squared error than any other estimate, hard decisions included.

Where next to nothing arrives, the likeliest symbols are the model's favourites, which are often the outermost cells of
a quantiser. They are further from the truth than random words, so the levels nearest the mean take their place.
"""

import numpy as np
import scipy

from softbit import Array

GOOD_CHANNEL = 0.015
"""The bit error rate below which predictions are calibrated."""

BAD_CHANNEL = 0.25
"""The bit error rate above which the likeliest symbols give way to those nearest the mean."""

FEWEST_SYMBOLS = 64
"""A shorter frame says too little about its model."""

_START = np.array([0.9, 0.09, 0.01])
_EM_ITERATIONS = 30


def good_frames(llrs: Array, symbols: int) -> Array:
    """Return the numbers of the frames to calibrate. Erased bits do not count, since no model can overrule them."""
    if symbols < FEWEST_SYMBOLS:
        return np.zeros(0, np.intp)
    errors = scipy.special.expit(-np.abs(llrs)).sum(axis=1, where=llrs != 0, dtype=np.float64)
    return np.flatnonzero(errors < GOOD_CHANNEL * np.count_nonzero(llrs, axis=1))


def bad_frames(llrs: Array, symbols: int) -> Array:
    """Return the numbers of the frames of which next to nothing arrived. An erased bit is wrong half of the time."""
    if symbols < FEWEST_SYMBOLS:
        return np.zeros(0, np.intp)
    errors = scipy.special.expit(-np.abs(llrs)).sum(axis=1, dtype=np.float64)
    return np.flatnonzero(errors > (BAD_CHANNEL + 1e-6) * llrs.shape[1])


def nearest_to_mean(posteriors: Array, levels: Array) -> Array:
    """Return the symbols of least expected squared error, under `(count, alphabet)` posteriors in any scale."""
    means, order = posteriors @ levels / posteriors.sum(axis=1), np.argsort(levels)
    symbols: Array = order[np.searchsorted((levels[order[:-1]] + levels[order[1:]]) / 2, means)]
    return symbols


def calibrated(predicted: Array, evidence: Array) -> Array:
    """Return one frame's `(count, alphabet)` predictions, as sure as its `evidence` of that shape bears out."""
    tempered, histogram = np.sqrt(predicted), evidence.mean(axis=0)
    scales = 1 / np.array([predicted.sum(axis=1), tempered.sum(axis=1)])
    fits = [np.einsum("ta,ta->t", rows, evidence) for rows in (predicted, tempered)]
    likelihoods, weights = np.vstack([fits * scales, evidence @ histogram]).astype(np.float64), _START
    for _ in range(_EM_ITERATIONS):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) / len(evidence)
    sharp, broad, flat = weights.astype(np.float32)
    tempered *= broad * scales[1, :, None]
    tempered += sharp * scales[0, :, None] * predicted
    tempered += flat * histogram
    mixture: Array = tempered
    return mixture
