import numpy as np
import pytest

import softbit as sb


def value(name, original, estimate):
    metric = sb.Metric.from_config(name)
    return metric.finish(metric.measure(sb.Outcome(original, estimate, 24, 6)).mean)


@pytest.mark.parametrize(("dtype", "peak"), [(np.uint8, 255), (np.uint16, 65535)])
def test_psnr_averages_decibels_and_psnr_of_mse_averages_errors(dtype, peak):
    original = sb.Image.of(np.full((2, 2, 3), 20, dtype))
    estimate = sb.Image(np.stack([np.full((2, 2, 3), level, dtype) for level in (19, 30)]))
    assert value("mse", original, estimate) == 50.5
    assert value("psnr", original, estimate) == pytest.approx(20 * np.log10(peak) - 10)
    assert value("psnr_of_mse", original, estimate) == pytest.approx(10 * np.log10(peak**2 / 50.5))
    assert value("snr", original, estimate) == pytest.approx(10 * np.log10(400 / 50.5))
    assert (value("bpp", original, estimate), value("bandwidth_ratio", original, estimate)) == (6, 0.5)


def test_an_exact_copy_scores_100_db():
    black = sb.Image.of(np.zeros((3, 3), np.uint8))
    assert [value(name, black, black) for name in ("psnr", "psnr_of_mse", "snr")] == pytest.approx([100] * 3)


def test_error_rates_count_bits_and_frames_and_a_lost_frame_has_failed():
    lost = np.array([[False], [False], [True], [False]])
    estimate = sb.Bits([[0, 0, 0], [1, 1, 0], [0, 0, 0], [0, 0, 0]], lost=lost)
    assert value("ber", sb.Bits([0, 0, 0]), estimate) == pytest.approx(2 / 12)
    assert value("fer", sb.Bits([0, 0, 0]), estimate) == 0.5


def test_a_metric_refuses_a_source_that_it_cannot_judge():
    with pytest.raises(sb.ConfigError, match="'psnr' judges Image, but the source gives Bits"):
        sb.Chain().transmit([1, 0]).score("psnr")


def test_symbols_are_judged_by_the_levels_of_the_original_which_the_receiver_need_not_know():
    source = sb.Item("x", sb.Symbols([0, 1, 1, 0], alphabet=2, levels=np.array([-5.0, 5.0])))
    estimate = next(sb.Simulation(sb.Chain(stages=["flc"]), source).results([0])).estimate
    assert value("mse", source.stream, estimate) == 0
    assert value("mse", source.stream, estimate.with_data(1 - estimate.data)) == 100


@pytest.mark.parametrize("length", [0, 7, 8, 296, 4096])
@pytest.mark.parametrize("originals", [1, 5])
def test_errors_are_counted_alike_at_any_length(length, originals):
    rng = np.random.default_rng(length)
    original, estimate = rng.integers(2, size=(originals, length)), rng.integers(2, size=(5, length))
    estimate[0] = 1 - original[0]
    score = sb.Metric.from_config("ber").measure(sb.Outcome(sb.Bits(original), sb.Bits(estimate), length, length))
    assert score.totals.tolist() == (original != estimate).sum(axis=1).tolist()
