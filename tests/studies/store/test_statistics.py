import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from softbit import Score
from softbit.studies import Study
from softbit.studies.store.statistics import Sample, average


def sample(totals, weights=1, statistic="mean", finish=lambda mean: mean):
    return Sample([Score.of(totals, weights)].copy, SimpleNamespace(statistic=statistic, finish=finish))


def decibels(mean):
    return -10 * math.log10(mean)


def bursts(rng, frames, share, size):
    return (rng.random(frames) < share) * rng.geometric(1 / size, frames)


def paired(rng):
    noise = rng.normal(0, 5, 60)
    return sample(noise + rng.normal(1, 0.3, 60)).minus(sample(noise[:40] + rng.normal(0, 0.3, 40)))


def paired_decibels(rng):
    noise = rng.gamma(4, 1, 60)
    return sample(noise * rng.gamma(9, 1, 60), finish=decibels).minus(sample(noise * 90, finish=decibels))


def ratio(rng):
    energy = rng.gamma(2, 1, 100)
    return sample(energy * rng.gamma(5, 0.02, 100), energy, finish=decibels).estimate()


KNOWN = {
    "ten normal trials": (30, lambda rng: sample(rng.normal(30, 1, 10)).estimate()),
    "rare disasters": (29.25, lambda rng: sample(rng.normal(30, 0.3, 200) - 15 * (rng.random(200) < 0.05)).estimate()),
    "a long tail": (decibels(math.exp(0.5)), lambda rng: sample(rng.lognormal(0, 1, 200), finish=decibels).estimate()),
    "a ratio of sums": (10, ratio),
    "frame errors": (0.05, lambda rng: sample(rng.random(1000) < 0.05, 1, "binomial").estimate()),
    "bursts of bit errors": (4e-4, lambda rng: sample(bursts(rng, 1000, 0.05, 8), 1000, "errors").estimate()),
    "independent bit errors": (0.05, lambda rng: sample(rng.binomial(500, 0.05, 80), 500, "errors").estimate()),
    "a set of images": (25, lambda rng: average([sample(rng.normal(m, m / 9, 50)).estimate() for m in (20, 30)])),
    "a paired difference": (1, paired),
    "a paired difference in decibels": (10, paired_decibels),
}


@pytest.mark.parametrize("name", KNOWN)
def test_intervals_cover_a_known_value_95_times_in_100(name):
    (truth, draw), rng = KNOWN[name], np.random.default_rng(1)
    coverage = np.mean([low <= truth <= high for _, low, high in (draw(rng) for _ in range(2000))])
    print(f"{name}: {coverage:.1%}")
    assert 0.935 <= coverage <= 0.975


@pytest.mark.parametrize("stop", [None, {"errors": 30}])
def test_a_whole_study_covers_the_closed_form(stop):
    channel, source = {"use": "bsc", "p": 0.01}, {"use": "bits", "length": 32}
    keys = {"channel": channel, "source": source, "trials": 200, "stop": stop, "chains": {"plain": {}}}
    rows = Study(keys, sweep={"seed": range(300)}).run(workers=1, progress=False).rows()
    for metric, truth in (("ber", 0.01), ("fer", 1 - 0.99**32)):
        coverage = np.mean([row["ci_low"] <= truth <= row["ci_high"] for row in rows if row["metric"] == metric])
        print(f"{metric}, stop {stop}: {coverage:.1%}")
        assert 0.92 <= coverage <= 0.985


@pytest.mark.parametrize(("errors", "trials"), [(0, 50), (1, 50), (17, 200), (9, 9), (0, 1)])
def test_frame_errors_have_the_exact_binomial_interval(errors, trials):
    found = sample(np.arange(trials) < errors, 1, "binomial").estimate()
    assert found[1:] == pytest.approx(tuple(stats.binomtest(errors, trials).proportion_ci()))


def test_symmetric_scores_have_students_interval():
    scores = np.array([1.0, 2, 4, 6, 7]) - 10
    assert sample(scores).estimate()[1:] == pytest.approx(stats.t.interval(0.95, 4, -6, stats.sem(scores)))


def test_no_bit_errors_bound_the_rate_by_frames_since_one_burst_could_fill_a_frame():
    assert sample(np.zeros(100), 1000, "errors").estimate() == pytest.approx((0, 0, 1 - 0.025**0.01))


def test_bursts_widen_the_interval_of_equally_many_errors():
    spread, bunched = np.arange(1000) < 400, (np.arange(1000) < 10) * 40
    assert sample(bunched, 1000, "errors").estimate().width > 5 * sample(spread, 1000, "errors").estimate().width


def test_one_trial_bounds_nothing_and_equal_trials_are_exact():
    assert sample([0.01], finish=decibels).estimate() == (20, -math.inf, math.inf)
    assert sample([0.1] * 7).estimate() == (0.1, 0.1, 0.1)
    assert sample([0, 0], 0).estimate() == (0, 0, 0)


def test_pairing_matches_the_paired_t_test_and_removes_the_shared_noise():
    noise, gaps = np.random.default_rng(0).normal(0, 10, 6), np.array([1, 1.1, 1.3, 1.7, 1.9, 2])
    found = sample(noise + gaps).minus(sample(noise))
    assert found[1:] == pytest.approx(tuple(stats.ttest_rel(noise + gaps, noise).confidence_interval()))


def test_two_chains_without_errors_are_not_called_equal():
    value, low, high = sample(np.zeros(100), 1, "binomial").minus(sample(np.zeros(100), 1, "binomial"))
    assert (value, low, high) == pytest.approx((0, -0.0362, 0.0362), abs=1e-4)


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30), st.sampled_from(["mean", "errors"]))
def test_an_interval_holds_its_value_and_stays_in_range(counts, statistic):
    value, low, high = sample(counts, 50, statistic).estimate()
    assert low <= value <= high
    assert low >= 0 or len(counts) == 1
    assert high <= 1 or statistic == "mean"
