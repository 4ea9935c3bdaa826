"""Superposed layers meet the signal-to-noise ratios of Cover's broadcast channel."""

import numpy as np
import pytest
from scipy.stats import norm

import softbit as sb


class Halves(sb.SourceCoder):
    """The signs of the first half as bits of the first priority, and the second half as it is."""

    name = "halves"
    takes = (sb.Samples,)
    gives = sb.Bits
    also_gives = (sb.Samples,)
    fixed_layout = True

    def encode(self, signal, context):
        first, second = np.split(signal.only.data, 2, axis=1)
        return sb.Signal({"signs": sb.Bits(first.real < 0), "rest": sb.Samples(second, priority=1)})

    def decode(self, received, plan, context):
        values = np.hstack([1.0 - 2.0 * received["signs"].data, received["rest"].data])
        return sb.Signal({name: layout.with_data(values) for name, layout in plan.source.items()})


def errors(share, esn0_db, *code):
    """Return the bit error rate of the first layer and the mean squared error of the second."""
    random = np.random.default_rng(0)
    source = np.r_[random.choice([-1, 1], 20_000), (random.normal(size=40_000) / np.sqrt(2)).view(complex)]
    stages = [
        Halves(),
        *code,
        {"use": "modulation", "order": 4 if code else 2},
        {"use": "superposition", "shares": share},
    ]
    estimate = sb.Chain(stages=stages, channel={"use": "complex_awgn", "esn0_db": esn0_db}).transmit(
        sb.Samples.of(source)
    )
    first, second = np.split(estimate.estimate.data[0] - source, 2)
    return np.mean(first != 0), np.mean(np.abs(second) ** 2)


def test_the_first_layer_meets_the_second_as_noise():
    assert errors(0.6, 5)[0] == pytest.approx(norm.sf(np.sqrt(2 * 0.6 / (0.4 + 10**-0.5))), rel=0.1)


def test_a_decoded_layer_is_cancelled_whole():
    wrong, error = errors(0.8, 10, {"use": "ldpc", "rate": "1/2"})
    assert wrong == 0 and error == pytest.approx(0.1 / 0.2, rel=0.03)


def test_a_layer_that_fails_stays_as_noise():
    code = {"use": "ldpc", "rate": "1/2", "decoder": {"use": "sum_product", "on_failure": "erase"}}
    assert errors(0.3, 10, code)[1] == pytest.approx((0.1 + 0.3) / 0.7, rel=0.03)


def test_shares_must_leave_power_for_the_last_layer():
    with pytest.raises(sb.ConfigError, match="add up to 1"):
        sb.Chain(stages=[{"use": "superposition", "shares": [0.7, 0.3]}])
