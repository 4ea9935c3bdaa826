import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.metrics import SegmentalSNR


def scores(sent, got, rate=None, **keys):
    outcome = sb.Outcome(sb.Samples.of(sent, sample_rate=rate), sb.Samples(np.array(got)), 0, 0)
    return SegmentalSNR(**keys).measure(outcome).totals.tolist()


def by_definition(sent, got, segment):
    terms = []
    for start in range(0, sent.shape[-1], segment):
        x, y = sent[..., start : start + segment], got[..., start : start + segment]
        if x.any():
            terms += [min(max(10 * math.log10((abs(x) ** 2).sum() / (abs(x - y) ** 2).sum()), -10), 35)] * x.shape[-1]
    return sum(terms) / len(terms)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from([(), (2,), (3,)]), st.integers(2, 90), st.integers(1, 40), st.booleans())
def test_against_the_definition(channels, length, segment, paired):
    random, shape = np.random.default_rng(length), (*channels, length)
    sent = random.normal(size=shape) * 10 ** random.uniform(-3, 2, length) * (1 + 1j if paired else 1)
    sent[..., : length // 3] = 0
    got = sent + random.normal(size=(3, *shape)) / 10
    assert scores(sent, got, segment=segment) == pytest.approx([by_definition(sent, y, segment) for y in got])


def test_a_quiet_half_counts_as_much_as_a_loud_one_and_segments_follow_the_rate():
    sent = np.repeat([1, 0.01], 882)
    assert scores(sent, [sent + 0.1], rate=44100, floor_db=-30) == pytest.approx([(20 - 20) / 2])
    assert scores(sent, [sent + 0.1], rate=44100) == pytest.approx([(20 - 10) / 2])
    assert scores(sent, [sent + 0.1], rate=44100, silence_db=30) == pytest.approx([20])
    assert scores(sent, [sent + 0.1], rate=88200) == pytest.approx([10 * math.log10(0.50005 / 0.01)])


def test_silence_and_exact_copies_score_the_limits():
    assert scores(np.zeros(5), [np.zeros(5), np.ones(5)]) == [35, -10]
    assert scores(np.ones(5), [np.ones(5)]) == scores(np.ones(0), [np.ones(0)]) == [35]


def test_limits_out_of_order_are_refused():
    with pytest.raises(sb.ConfigError, match="floor_db"):
        sb.Metric.from_config({"use": "segmental_snr", "floor_db": 40})
