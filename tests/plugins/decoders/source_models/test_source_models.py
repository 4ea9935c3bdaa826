from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from softbit import Chain, ConfigError, Encoding, Setup, SideReader, SideWriter, SoftbitWarning, SourceModel, Symbols
from softbit.plugins.codes.cells import Cells
from softbit.plugins.codes.meander import Meander


def statistics(model, stream, training=None):
    model, side = SourceModel.from_config(model), SideWriter()
    model.send_side(stream, side)
    reader = SideReader(side.to_bits())
    setup = Setup("band", reader, training=lambda: iter(training or [stream]), oracle=stream)
    result = model.statistics(stream.layout(), setup)
    assert reader.remaining == 0
    return result


def quantised(values, count, step):
    cells = Cells.stepped((1 - count) / 2, count, step)
    return Symbols.of(cells.indices(values), alphabet=count, levels=cells.levels, thresholds=cells.thresholds)


def field(shape, across, down, seed=0):
    values = np.random.default_rng(seed).normal(size=np.add(shape, 100))
    for axis, rho in enumerate((down, across)):
        values = lfilter([np.sqrt(1 - rho**2)], [1, -rho], values, axis)
    return values[100:, 100:]


def frequencies(pairs, size):
    counted = Counter(pairs)
    table = np.array([[counted[a, b] for b in range(size)] for a in range(size)])
    return table / table.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("model", ["original", "trained", "ar1"])
@pytest.mark.parametrize("shape", [(0,), (1,), (9,), (0, 3), (1, 1), (1, 5), (5, 1), (4, 5), (2, 3, 2)])
@pytest.mark.parametrize("alphabet", [1, 2, 5, 70])
def test_any_stream_gets_positive_distributions(model, shape, alphabet):
    plain = Symbols.of(np.random.default_rng(1).integers(alphabet, size=shape), alphabet=alphabet)
    for stream in (plain, replace(plain.blank(), levels=np.arange(alphabet) ** 2.0, meander=len(shape) == 2)):
        found = statistics(model, stream)
        assert (found.above is None) == (found.below is None) == (len(shape) != 2)
        assert found.following.shape == (alphabet, alphabet)
        for table in (found.marginal, found.following, found.above, found.below):
            if table is not None:
                assert table.min() > 0
                np.testing.assert_allclose(table.sum(axis=-1), 1)


@pytest.mark.parametrize("meander", [False, True])
def test_counts_follow_the_scan_and_the_columns(meander):
    grid = np.random.default_rng(2).integers(3, size=(7, 6))
    stream = Symbols.of(grid, alphabet=3)
    stream = Meander().encode_stream(stream, Encoding()) if meander else stream
    found = statistics({"use": "original", "smoothing": 1e-9}, stream)
    scan = [grid[y, 5 - x if meander and y % 2 else x] for y in range(7) for x in range(6)]
    columns = [(grid[y, x], grid[y + 1, x]) for y in range(6) for x in range(6)]
    np.testing.assert_allclose(found.following, frequencies(pairwise(scan), 3), atol=1e-8)
    np.testing.assert_allclose(found.below, frequencies(columns, 3), atol=1e-8)
    np.testing.assert_allclose(found.above, frequencies([(b, a) for a, b in columns], 3), atol=1e-8)


def test_smoothing_borrows_from_neighbouring_levels():
    few, fresh = (quantised(field((40, 40), 0.97, 0.5, seed), 300, 0.02) for seed in (1, 2))

    def bits(stream):
        table = statistics("trained", stream, [few]).following
        return -np.log2(table[stream.rows[0, :-1], stream.rows[0, 1:]]).mean()

    entropy = np.log2(np.sqrt(2 * np.pi * np.e * (1 - 0.97**2)) / 0.02)
    assert bits(fresh) < entropy + 0.8
    assert bits(replace(fresh, levels=None)) > entropy + 1.5


@pytest.mark.parametrize(("count", "step"), [(2, 1.6), (8, 0.6)])
def test_ar1_matches_the_counts_of_such_a_process(count, step):
    stream = quantised(field((400, 400), 0.9, -0.4), count, step)
    modelled, counted = statistics("ar1", stream), statistics("original", stream)
    for table in ("marginal", "following", "above", "below"):
        np.testing.assert_allclose(getattr(modelled, table), getattr(counted, table), atol=0.03)


def test_only_the_original_is_an_oracle():
    assert [SourceModel.from_config(m).uses_oracle() for m in ("original", "trained", "ar1")] == [True, False, False]


def test_an_empty_training_set_is_noticed():
    with pytest.warns(SoftbitWarning, match="no stream 'LL1'"):
        found = SourceModel.from_config("trained").statistics(Symbols.layout_of(4, alphabet=2), Setup("LL1"))
    np.testing.assert_allclose(found.following, 0.5)


@pytest.mark.parametrize("model", ["original", "trained", "ar1"])
def test_a_huge_alphabet_is_refused_with_its_memory(model):
    with pytest.raises(ConfigError, match="32,768 MiB"):
        statistics(model, Symbols([0, 1], alphabet=1 << 16))


def test_the_joint_table_counts_each_symbol_with_three_neighbours():
    grid = np.random.default_rng(4).integers(2, size=(8, 7))
    stream = Meander().encode_stream(Symbols.of(grid, alphabet=2), Encoding())
    expected = np.zeros((2, 2, 2, 2))
    for y in range(1, 7):
        for x in range(1, 6):
            expected[grid[y, x], grid[y, x - 1 if y % 2 else x + 1], grid[y - 1, x], grid[y + 1, x]] += 1
    model = SourceModel.from_config({"use": "original", "smoothing": 1e-9})
    found = model.joint(stream.layout(), Setup(oracle=stream))
    np.testing.assert_allclose(found, expected / expected.sum(axis=(1, 2, 3), keepdims=True), atol=1e-8)


def test_a_trained_model_does_not_overrule_a_clean_channel_where_training_saw_nothing():
    steady = Symbols.of(np.zeros(100_000, int), alphabet=4)
    jumpy = Symbols.of([0, 0, 1, 0, 0, 0, 2, 2, 0, 0], alphabet=4)

    def errors(**keys):
        decoder = {"use": "markov_1d", "model": {"use": "trained", **keys}}
        chain = Chain(stages=[{"use": "flc", "decoder": decoder}], channel={"use": "bsc", "p": 1e-4})
        return chain.transmit(jumpy, training=[steady]).score("ser")

    assert errors() == 0 < errors(escape=0)
