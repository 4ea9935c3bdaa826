import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from softbit import Image, Metric, Outcome, collected_notices

CAMERA = pywt.data.camera()


def scores(metric, original, estimates):
    return Metric.from_config(metric).measure(Outcome(Image.of(original), Image(estimates), 0, 0)).totals


def score(metric, original, estimate):
    return scores(metric, original, estimate[None])[0]


def by_definition(x, y, peak, taps=11):
    """The mean SSIM of two planes, and its mean without the luminance term, window by window."""
    sides = [min(side, taps) for side in x.shape]
    window = np.outer(*[np.exp(-((np.arange(side) - (side - 1) / 2) ** 2) / 4.5) for side in sides])

    def mean(values):
        return (values * window).sum(axis=(2, 3), keepdims=True) / window.sum()

    x, y = (sliding_window_view(plane.astype(float), sides) for plane in (x, y))
    mx, my, c1, c2 = mean(x), mean(y), (0.01 * peak) ** 2, (0.03 * peak) ** 2
    structure = (2 * mean((x - mx) * (y - my)) + c2) / (mean((x - mx) ** 2) + mean((y - my) ** 2) + c2)
    return np.mean(structure * (2 * mx * my + c1) / (mx**2 + my**2 + c1)), structure.mean()


@given(st.integers(1, 30), st.integers(1, 30), st.booleans(), st.sampled_from([np.uint8, np.uint16]), st.integers(0, 9))
def test_ssim_follows_its_definition(height, width, colour, depth, seed):
    random, peak = np.random.default_rng(seed), np.iinfo(depth).max
    shape = (height, width, 3) if colour else (height, width)
    original = (peak * random.random(shape) ** (1 + 5 * seed)).astype(depth)
    estimate = np.clip(original + random.normal(0, peak / 20, shape), 0, peak).astype(depth)
    planes = zip(np.atleast_3d(original).T, np.atleast_3d(estimate).T, strict=True)
    expected = np.mean([by_definition(x, y, peak)[0] for x, y in planes])
    assert score("ssim", original, estimate) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("shape", "keys", "scales"),
    [
        ((161, 170), {}, 5),
        ((160, 160), {}, 4),
        ((32, 45), {}, 2),
        ((20, 64), {}, 1),
        ((32, 32), {"window": 3, "scales": 4}, 4),
        ((32, 32), {"window": 7, "scales": 4}, 3),
    ],
)
def test_ms_ssim_uses_the_scales_that_fit_and_tells_of_the_others(shape, keys, scales):
    original = CAMERA[100:, 200:][: shape[0], : shape[1]]
    x, y, terms = original, original // 32 * 32, []
    for scale in range(scales):
        terms.append(by_definition(x, y, 255, keys.get("window", 11))[0 if scale == scales - 1 else 1])
        evened = (np.pad(plane, [(0, side % 2) for side in plane.shape], "symmetric") for plane in (x, y))
        x, y = (plane.reshape(len(plane) // 2, 2, -1, 2).mean(axis=(1, 3)) for plane in evened)
    weights = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])[:scales]
    expected = np.prod(np.power(terms, weights / weights.sum()))
    with collected_notices() as told:
        assert score({"use": "ms_ssim"} | keys, original, original // 32 * 32) == pytest.approx(expected, abs=1e-4)
    assert [f"only {scales} of" in message for message in told] == [True] * (scales < keys.get("scales", 5))


def test_values_of_other_implementations():
    """SSIM by scikit-image 0.26 with Gaussian weights and population variances, MS-SSIM by pytorch-msssim 1.0."""
    assert score("ssim", CAMERA, CAMERA // 32 * 32) == pytest.approx(0.687835, abs=2e-5)
    assert score("ms_ssim", CAMERA, CAMERA // 32 * 32) == pytest.approx(0.918626, abs=2e-5)


@pytest.mark.filterwarnings("ignore:ms_ssim")
@pytest.mark.parametrize("metric", ["ssim", "ms_ssim"])
@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (3, 5, 3), (200, 170)])
def test_a_copy_scores_one_and_each_frame_its_own(metric, shape):
    original = np.random.default_rng(0).integers(0, 100, shape).astype(np.uint8)
    copy, negative = scores(metric, original, np.stack([original, 255 - original]))
    assert copy == 1 and negative == score(metric, original, 255 - original)
    assert -1 <= negative < 0.9 or not original.size


def test_decibels():
    metric = Metric.from_config("ms_ssim_db")
    assert (metric.finish(0.99), metric.finish(1.0)) == pytest.approx((20, 100))
