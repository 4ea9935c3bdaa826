"""The normal approximation, against the converse bound that it approximates and the limits that it tends to."""

import numpy as np
import pytest
from scipy import special, stats

import softbit as sb
from softbit.plugins.channels import FiniteLength


@pytest.mark.parametrize(("k", "n", "ebn0_db"), [(64, 128, 2), (100, 300, 1), (300, 400, 2.5)])
def test_it_lies_within_three_bits_of_the_meta_converse(k, n, ebn0_db):
    """No code has more than 1 / beta words, where beta is the chance that unrelated noise passes for the word sent."""
    esn0, rng = k / n * 10 ** (ebn0_db / 10), np.random.default_rng(0)
    llrs = 4 * esn0 + np.sqrt(8 * esn0) * rng.standard_normal((20_000, n), np.float32)
    density = np.sort((np.log(2) - np.logaddexp(0, -llrs)).sum(axis=1))
    failures = FiniteLength(ebn0_db=ebn0_db, rate=k / n).error_rate(k) * len(density)
    most_bits = (np.log(len(density)) - special.logsumexp(-density[round(failures) :])) / np.log(2)
    assert failures > 30 and 0 < most_bits - k < 3


@pytest.mark.parametrize(("symbols", "rate", "limit_db"), [("bpsk", "1/2", 0.187), ("complex", 2, 10 * np.log10(1.5))])
def test_long_blocks_work_from_shannons_limit_on(symbols, rate, limit_db):
    below, above = (FiniteLength(ebn0_db=limit_db + step, rate=rate, symbols=symbols) for step in (-0.01, 0.01))
    assert below.error_rate(1e8) > 0.999 and above.error_rate(1e8) < 0.001


def test_at_low_rates_bpsk_is_as_good_as_any_real_values():
    free = FiniteLength(ebn0_db=0, rate=0.002, symbols="complex").error_rate(100)
    assert FiniteLength(ebn0_db=0, rate=0.001).error_rate(100) == pytest.approx(free, rel=0.01) and free > 1e-4


def test_blocks_are_lost_whole_at_that_rate_and_the_symbols_are_counted():
    channel = FiniteLength(ebn0_db=1, rate="1/2", block=100)
    result = sb.Chain(channel=channel).transmit(np.ones(240, int), trials=1000)
    lost = result.estimate.lost.reshape(3000, 80)
    assert np.array_equal(lost.any(axis=1), lost.all(axis=1))
    assert stats.binomtest(lost[:, 0].sum(), 3000, channel.error_rate(80)).pvalue > 0.001
    assert result.score("bandwidth_ratio") == 2


@pytest.mark.parametrize("symbols", ["bpsk", "complex"])
def test_extremes_lose_all_or_nothing(symbols):
    assert [round(FiniteLength(esn0_db=db, symbols=symbols).error_rate(50)) for db in (-400, 400)] == [1, 0]


@pytest.mark.parametrize("rate", ["1/0", "half", "1/2/3", 0, "-1/2"])
def test_what_is_no_rate_is_refused(rate):
    with pytest.raises(sb.ConfigError, match="rate"):
        sb.Channel.from_config({"use": "finite_length", "ebn0_db": 1, "rate": rate})
