import numpy as np
import pytest
from scipy import stats

import softbit as sb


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
