import numpy as np
import pytest
import pywt

import softbit as sb
from softbit.plugins.decoders.fixed_length.calibration import bad_frames, calibrated, good_frames, nearest_to_mean

PICTURE, TRAINING = sb.Image.of(pywt.data.ascent()[::2, ::2]), [sb.Image.of(pywt.data.camera()[::2, ::2])]
DECODERS = ["markov_1d", "forward_backward", "map_sequence", "markov_2d", "adaptive_2d"]


def psnr(decoder, p, trials=3):
    stages = [{"use": "dpcm", "levels": 8}, {"use": "flc", "decoder": decoder}]
    chain = sb.Chain(stages=stages, channel={"use": "bsc", "p": p})
    return chain.transmit(PICTURE, trials=trials, training=TRAINING).score("psnr")


@pytest.mark.parametrize("p", [0, 1e-5, 1e-3])
def test_no_decoder_loses_to_hard_decisions_on_a_good_channel(p):
    hard = psnr(None, p)
    assert {name: psnr(name, p) > hard - 0.05 for name in DECODERS} == dict.fromkeys(DECODERS, True)


def test_without_calibration_the_model_overrules_a_good_channel():
    assert psnr({"use": "markov_2d", "calibrate": False}, 1e-4) < psnr(None, 1e-4) - 0.1


def test_a_bad_channel_gets_the_papers_equations():
    assert psnr("markov_2d", 0.03, 1) == psnr({"use": "markov_2d", "calibrate": False}, 0.03, 1)


@pytest.mark.parametrize("p", [0.3, 0.45, 0.5])
def test_no_decoder_that_decides_loses_to_hard_decisions_on_a_hopeless_channel(p):
    def subbands(decoder):
        stages = ["wavelet", {"use": "quantizer", "levels": 16}, {"use": "flc", "decoder": decoder}]
        return sb.Chain(stages=stages, channel={"use": "bsc", "p": p}).transmit(PICTURE).score("psnr")

    assert min(subbands("map_sequence"), subbands({"use": "markov_1d", "estimate": "map"})) > subbands(None)


def test_the_level_nearest_the_mean_has_the_least_expected_error():
    rng = np.random.default_rng(0)
    posteriors, levels = rng.random((500, 7)) ** 8, rng.normal(size=7)
    errors = posteriors @ np.square(levels[:, None] - levels)
    assert np.array_equal(nearest_to_mean(posteriors, levels), errors.argmin(axis=1))


def test_calibration_finds_how_often_the_prediction_is_wrong():
    rng = np.random.default_rng(0)
    expected = rng.integers(0, 8, 20_000)
    actual = np.where(rng.random(20_000) < 0.08, rng.integers(0, 8, 20_000), expected)
    sure = np.eye(8, dtype=np.float32)
    found = calibrated(sure[expected] + 1e-20, sure[actual])
    np.testing.assert_allclose(found, 0.92 * sure[expected] + 0.01, atol=0.005)


def test_each_frame_is_judged_by_its_own_bits_that_arrived():
    llrs = np.array([[9] * 100, [2] * 100, [-9, 0] * 50, [0] * 100], np.float32)
    assert good_frames(llrs, 100).tolist() == [0, 2] and not len(good_frames(llrs, 10))
    assert bad_frames(llrs / 4, 100).tolist() == [1, 2, 3] and not len(bad_frames(llrs, 10))
