"""A prior for pictures: each value and its twelve nearest neighbours come from a mixture of Gaussians.

The components differ in contrast and in direction, so that flat areas, textures and edges each find one that
suits them. All are derived from the variance and the two correlations of a source model.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from softbit import Array, Statistics, Symbols, kernel
from softbit.plugins._parts.scans import turn_rows
from softbit.plugins.decoders.source_models.counts import is_grid, normalised, unit_cells

WINDOW = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if 0 < y * y + x * x <= 4])
"""The neighbours, as steps down and across."""

TEMPER = 0.75
"""The power to which a component's likelihood is raised: readings are only summaries, and it would trust them."""

SPREAD = 0.92
"""The scale of a component's heavy-tailed prediction, over the deviation of its Gaussian one."""

# Four components have no direction, and these multiples of the model's local variance. Four more are edges.
_CONTRASTS = (1 / 30, 1 / 6, 1.0, 4.0)
_EDGE_CONTRAST = 1.3
_EDGE_STRETCH = 3.0
_EDGE_SHARE = 0.5
_SMOOTHNESS = 1.3
_ROUNDING_VARIANCE = 0.03
_OUTLIERS = 1e-4
_UNSEEN = 1e12
_LANES = 64


@dataclass(frozen=True, eq=False)
class PatchPrior:
    """The mixture for one stream. Values are measured from their mean, in average steps of the quantiser."""

    levels: Array
    thresholds: Array
    places: Array
    """For each step of `WINDOW`, where that neighbour of each symbol is stored; -1 beyond the edge."""

    covariances: Array
    """For each component, those of the neighbours and, last, the centre."""

    shares: Array

    @classmethod
    def of(cls, statistics: Statistics, layout: Symbols) -> Self:
        """Fit the mixture to a model's statistics. A stream that is not a grid is taken as a single row."""
        levels, thresholds = (points * (layout.alphabet - 1) for points in unit_cells(layout))
        mean = statistics.marginal @ levels
        levels, thresholds = levels - mean, thresholds - mean
        variance = max(float(statistics.marginal @ levels**2), _ROUNDING_VARIANCE)
        tables = (statistics.following if statistics.below is None else statistics.below, statistics.following)
        correlations = np.array([statistics.marginal * levels @ table @ levels / variance for table in tables])
        plain = variance * _correlations(correlations, 0.0, 1.0)
        edges = [variance * _correlations(correlations, turn * np.pi / 4, _EDGE_STRETCH) for turn in range(4)]
        covariances = [_contrasted(plain, c) for c in _CONTRASTS] + [_contrasted(e, _EDGE_CONTRAST) for e in edges]
        shares = normalised(np.array([1.0] * len(_CONTRASTS) + [_EDGE_SHARE] * len(edges)))
        return cls(levels, thresholds, _places(layout), np.array(covariances), shares)

    def predict(self, readings: Array, variances: Array) -> Array:
        """Return each symbol's distribution, given readings of its neighbours in Gaussian noise."""
        centres, spreads, fits = _condition(
            np.append(readings, 0.0), np.append(variances, _UNSEEN), self.places, self.covariances
        )
        weights = self.shares[:, None] * np.exp(TEMPER * (fits - fits.max(axis=0)))
        weights /= weights.sum(axis=0)
        return _integrate(weights, centres, SPREAD * np.sqrt(spreads), self.thresholds.astype(np.float32))


def _places(layout: Symbols) -> Array:
    stored = np.arange(layout.size).reshape(layout.shape if is_grid(layout) else (1, layout.size))
    if layout.meander:
        stored = turn_rows(stored[None])[0]
    height, width = stored.shape
    padded = np.pad(stored, 2, constant_values=-1)
    places = np.empty((len(WINDOW), layout.size), np.int64)
    places[:, stored] = [padded[2 + y : 2 + y + height, 2 + x : 2 + x + width] for y, x in WINDOW]
    return places


def _correlations(adjacent: Array, angle: float, stretch: float) -> Array:
    """Return the correlations within a patch: exp(-distance ** _SMOOTHNESS), stretched along `angle`.

    Distance is scaled so that, without stretching, the correlations down and across are `adjacent`.
    """
    points = np.vstack([WINDOW, (0, 0)])
    lags = points[:, None] - points
    scaled = lags * (-np.log(np.abs(adjacent).clip(1e-3, 0.9999))) ** (1 / _SMOOTHNESS)
    turned = (scaled[..., 1] + 1j * scaled[..., 0]) * np.exp(1j * angle)
    distances = np.hypot(turned.real / stretch, turned.imag * stretch)
    correlations: Array = np.exp(-(distances**_SMOOTHNESS)) * np.prod(np.where(adjacent < 0, -1.0, 1.0) ** lags, -1)
    return correlations


def _contrasted(covariance: Array, contrast: float) -> Array:
    """Scale the variation within a patch, but not the brightness that its values have in common."""
    common = np.clip(covariance.min(), 0, 1 / np.linalg.inv(covariance).sum())
    scaled: Array = contrast * (covariance - common) + common + _ROUNDING_VARIANCE * np.eye(len(covariance))
    return scaled


@kernel(fastmath={"contract"})
def _condition(readings: Array, variances: Array, places: Array, covariances: Array) -> Array:
    """Return, by component and symbol, the centre's mean and variance, and the log-likelihood of the readings.

    Gaussian elimination of the neighbours gives all three. Each vector lane works on one symbol.
    """
    n, count = places.shape
    out = np.empty((3, len(covariances), count))
    matrix = np.empty((n + 2, n + 1, _LANES))  # the lower triangle, and the readings as a last row
    factor, misfit, volume = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for k in range(len(covariances)):
            for i in range(n + 1):
                for j in range(i + 1):
                    value = covariances[k, i, j]
                    for x in range(lanes):
                        matrix[i, j, x] = value
            for x in range(lanes):
                matrix[n + 1, n, x], misfit[x], volume[x] = 0.0, 0.0, 1.0
            for i in range(n):
                for x in range(lanes):
                    matrix[i, i, x] += variances[places[i, start + x]]
                    matrix[n + 1, i, x] = readings[places[i, start + x]]
            for p in range(n):
                for x in range(lanes):
                    misfit[x] += matrix[n + 1, p, x] ** 2 / matrix[p, p, x]
                    volume[x] *= matrix[p, p, x]
                for j in range(p + 1, n + 1):
                    for x in range(lanes):
                        factor[x] = matrix[j, p, x] / matrix[p, p, x]
                    for i in range(j, n + 2):
                        for x in range(lanes):
                            matrix[i, j, x] -= factor[x] * matrix[i, p, x]
            for x in range(lanes):
                out[0, k, start + x] = -matrix[n + 1, n, x]
                out[1, k, start + x] = matrix[n, n, x]
                out[2, k, start + x] = -0.5 * (misfit[x] + np.log(volume[x]))
    return out


@kernel(fastmath={"contract"})
def _integrate(weights: Array, centres: Array, scales: Array, thresholds: Array) -> Array:
    """Return the mass that each symbol's mixture puts in each cell.

    The components are widened to Student's t with six degrees of freedom, whose distribution function is algebraic.
    """
    size = len(thresholds) + 1
    out = np.empty((weights.shape[1], size), np.float32)
    cumulative = np.empty(size + 1, np.float32)
    for t in range(len(out)):
        for a in range(size):
            cumulative[a] = 0.5
        for k in range(len(weights)):
            weight, centre = np.float32(weights[k, t] / 16), np.float32(centres[k, t])
            breadth = np.float32(6 * scales[k, t] ** 2)
            for a in range(size - 1):
                offset = thresholds[a] - centre
                u = offset / np.sqrt(breadth + offset * offset)
                cumulative[a + 1] += weight * u * (np.float32(15) + u * u * (np.float32(3) * u * u - np.float32(10)))
        cumulative[0], cumulative[size] = 0.0, 1.0
        for a in range(size):
            out[t, a] = max(cumulative[a + 1] - cumulative[a], np.float32(0)) + np.float32(_OUTLIERS / size)
    return out
