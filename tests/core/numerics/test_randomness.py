import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import softbit as sb
from softbit.numerics.seeds import hashed_seeds


def fresh():
    return sb.Randomness("key", [0, 7, 1 << 40])


def test_words_and_uniform_values_are_those_of_numpys_sfc64():
    words = np.array([generator.bit_generator.random_raw(50) for generator in fresh().generators()], "<u8")
    assert np.array_equal(fresh().bits(3200), np.unpackbits(words.view(np.uint8), axis=1))
    assert np.array_equal(fresh().uniform(50), (words >> 11) / 2**53)


def test_normal_values_are_normal_far_into_the_tails():
    values = sb.Randomness(0, range(100)).normal(100_000)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 177), [np.inf]])
    expected = np.diff(stats.norm.cdf(edges)) * values.size
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 0.001
    assert abs(np.mean(values[:, 1:] * values[:, :-1], dtype=float)) < 4 / np.sqrt(values.size)


@pytest.mark.parametrize("draw", ["bits", "uniform", "normal"])
def test_a_longer_draw_begins_with_a_shorter_one_and_the_next_differs(draw):
    randomness = fresh()
    first, second = getattr(randomness, draw)(1001), getattr(randomness, draw)(1001)
    assert np.array_equal(getattr(fresh(), draw)(333), first[:, :333])
    assert not np.array_equal(first, second)
    assert getattr(fresh(), draw)(0).shape == (3, 0)
    assert getattr(sb.Randomness(0, []), draw)(5).shape == (0, 5)


@given(st.binary(min_size=40, max_size=40), st.integers(0, 200), st.integers(0, 99))
def test_seeds_are_hashlibs_blake2b_in_a_batch_of_any_size(prefix, count, seed):
    trials = np.random.default_rng(seed).integers(1 << 64, size=count, dtype=np.uint64)
    digests = [hashlib.blake2b(prefix + trial.tobytes(), digest_size=32).digest() for trial in trials.astype("<u8")]
    assert hashed_seeds(prefix, trials).astype("<u8").tobytes() == b"".join(digests)


def test_a_seed_gives_the_numbers_that_it_always_has():
    """Stored trials are continued, and published results are run again."""
    randomness = sb.Randomness([1, "x"], range(5, 305))
    draws = [randomness.bits(333), randomness.normal(1001), randomness.uniform(17), randomness.normal(3)]
    digests = [hashlib.sha256(draw.tobytes()).hexdigest()[:12] for draw in draws]
    assert digests == ["bcda8692e0fc", "2db3b4589f7c", "d18c14fc5979", "c6237f3fdfab"]
