import numpy as np
import pytest

import softbit as sb

BITS = np.random.default_rng(0).integers(0, 2, 400_000)


def send(bits=BITS, **channel):
    return sb.Chain(channel=channel).transmit(bits)


def test_the_bsc_flips_its_share_and_says_how_sure_a_bit_is():
    result = send(use="bsc", p=0.1)
    assert result.score("ber") == pytest.approx(0.1, rel=0.015)
    assert np.unique(np.abs(result.received.data)) == pytest.approx([np.log(9)])


def test_the_erasure_channel_erases_its_share_and_never_lies():
    llrs = send(use="bec", p=0.3).received.data[0]
    assert (llrs == 0).mean() == pytest.approx(0.3, rel=0.01)
    assert np.array_equal(llrs[llrs != 0] < 0, BITS[llrs != 0])


def test_bpsk_at_noise_variance_one_half_has_llrs_of_mean_4_and_variance_8():
    llrs = send(0 * BITS, use="awgn", esn0_db=0).received.data
    assert (llrs.mean(), llrs.var()) == pytest.approx((4, 8), rel=0.01)


@pytest.mark.parametrize(("ebn0_db", "rate"), [(0, 7.87e-2), (4, 1.26e-2)])
def test_uncoded_bpsk_has_its_published_error_rate(ebn0_db, rate):
    assert send(use="awgn", ebn0_db=ebn0_db).score("ber") == pytest.approx(rate, rel=0.04)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("channel", "rate"),
    [
        *[({"use": "bsc", "p": p}, rate) for p, rate in [(0, 0), (0.5, 0.5), (1, 0)]],
        *[({"use": "awgn", "esn0_db": snr}, rate) for snr, rate in [(400, 0), (-400, 0.5)]],
        ({"use": "bec", "p": 1}, 0.5),
    ],
)
def test_extremes_stay_finite(channel, rate):
    result = send(**channel)
    assert np.isfinite(result.received.data).all()
    assert result.score("ber") == pytest.approx(rate, abs=0.005)


@pytest.mark.parametrize(
    ("channel", "capacity"),
    [({"use": "bsc", "p": 0.01}, 0.919), ({"use": "bec", "p": 0.2}, 0.8), ({"use": "awgn", "esn0_db": -2.82}, 0.5)],
)
def test_capacities(channel, capacity):
    assert sb.Channel.from_config(channel).capacity() == pytest.approx(capacity, abs=1e-3)
