import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import softbit as sb
from softbit.numerics.philox import box_muller, philox_words


def normal_values(first, second):
    words = np.stack([first, second], axis=1).astype(np.uint32).ravel()
    box_muller(words)
    return words.view(np.float32).reshape(-1, 2).astype(float)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0] * 4, [0] * 2, "5f6fb709 0d893f64 4f121f81 4f730a48"),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, "5207ddc2 45165e59 4d8ee751 8c52f662"),
        ([0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], [0xA4093822, 0x299F31D0],
         "4dfccaba 190a87f0 c47362ba b6b5242a"),
    ],
)  # fmt: skip
def test_the_known_answers_of_random123(counter, key, expected):
    words = np.empty(4, np.uint32)
    philox_words(np.array([*key, counter[1]], np.uint64), np.uint64(counter[2] | counter[3] << 32), counter[0], words)
    assert " ".join(f"{word:08x}" for word in words) == expected


def test_the_transform_is_box_and_mullers_in_double_precision_out_to_the_largest_radius():
    rng = np.random.default_rng(0)
    first = np.append(rng.integers(1 << 32, size=100_000) >> rng.integers(33, size=100_000), [0, (1 << 32) - 1])
    second = np.append(rng.integers(1 << 32, size=100_000), [0, (1 << 32) - 1])
    u = ((first >> 1) * 256 + (second & 255) + 0.5) / 2**39
    angle = np.pi * (((second.astype(np.uint32).view(np.int32) >> 8) + 0.5) / 2**24 + (first & 1))
    exact = np.sqrt(-2 * np.log(u))[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    errors = abs(normal_values(first, second) - exact).max(axis=1)
    assert errors[u < 0.99].max() < 4e-6 and errors.max() < 3e-4
    assert exact.max() > 7.4


@pytest.mark.parametrize("sigmas", [5, 6, 6.5])
def test_the_far_tails_have_the_normal_weight(sigmas):
    """Only a small first word gives so large a value, so the test draws those alone, and knows their share."""
    rng, bound = np.random.default_rng(1), 2 * int(2**31 * np.exp(-(sigmas**2) / 2) + 1)
    values = normal_values(rng.integers(bound, size=500_000), rng.integers(1 << 32, size=500_000))
    for tail in (values > sigmas, values < -sigmas):
        assert tail.mean(axis=0) * bound / 2**32 == pytest.approx(stats.norm.sf(sigmas), rel=0.03, abs=0)


def test_values_are_normal_and_uncorrelated_within_and_between_trials():
    values = sb.Randomness(0, range(10_000)).fast_normal(1000)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 177), [np.inf]])
    assert stats.chisquare(np.histogram(values, edges)[0], np.diff(stats.norm.cdf(edges)) * values.size).pvalue > 0.001
    for series in (values[:2000], (values[:2000] ** 2 - 1) / 2**0.5):
        for a, b in [(series[1:], series[:-1]), *((series[:, lag:], series[:, :-lag]) for lag in (1, 2, 3, 4))]:
            assert abs(np.mean(a * b, dtype=float)) < 4 / np.sqrt(a.size)


@given(st.lists(st.integers(0, 2**64 - 1), max_size=12, unique=True), st.integers(0, 1500), st.integers(0, 1500))
def test_a_row_depends_on_neither_the_batch_nor_the_length(trials, length, more):
    batch = sb.Randomness("key", trials).fast_normal(length + more)
    assert batch.shape == (len(trials), length + more)
    for trial, row in zip(trials, batch, strict=True):
        assert np.array_equal(sb.Randomness("key", [trial]).fast_normal(length)[0], row[:length])


def test_each_key_trial_and_draw_has_its_own_values():
    batches = [sb.Randomness(key, [0, 1, 1 << 32]) for key in (0, 1)]
    assert len(np.unique([batch.fast_normal(8) for batch in batches for _ in range(2)])) == 96


def test_a_seed_gives_the_same_bits_on_every_processor():
    values = sb.Randomness([1, "x"], range(5, 305)).fast_normal(1001)
    assert hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:12] == "fb4a9d97b5e8"


@pytest.mark.parametrize("use", ["awgn", "qam", "rayleigh", "complex_awgn", "fading"])
def test_channels_get_other_noise_of_the_same_strength(use):
    sent = np.ones(200_000, complex if use in ("complex_awgn", "fading") else np.uint8)
    default, fast = (
        sb.Channel.from_config({"use": use, "esn0_db": 3} | keys)(sent, seed=0).real
        for keys in ({}, {"generator": "philox"})
    )
    assert not np.array_equal(default, fast)
    assert 0 < np.mean(fast < 0) == pytest.approx(np.mean(default < 0), rel=0.06)
