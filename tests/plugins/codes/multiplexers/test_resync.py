import itertools

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.codes import BinaryMultiplexed, Partition, multiplexed_mse
from softbit.studies import Study

CODES = [
    {"use": "binary_multiplexed", "assignment": "optimised"},
    {"use": "multiplexed", "assignment": "optimised", "block": 3},
    {"use": "multiplexed", "conversion": "primes", "assignment": "optimised", "sizes": [5, 3, 1, 1, 2]},
    {"use": "vlc_multiplexed", "code": {"use": "huffman", "spelling": "tree"}},
]
SHARES = [0.5, 0.25, 0.12, 0.08, 0.05]


def link(config, **streams):
    """Return the coded streams, and a function that decodes them."""
    stage, signal, context = sb.Stage.from_config(config), sb.Signal(streams), sb.Encoding()
    coded, side = stage.encode(signal, context), sb.SideReader(context.side.to_bits())
    plan = stage.plan(signal.layout(), side)
    assert not side.remaining
    return coded, lambda **changed: stage.decode(sb.Signal({**coded, **changed}), plan, sb.Decoding())


def draw(count, bits, seed=0):
    rng = np.random.default_rng(seed)
    return sb.Symbols(rng.choice(5, count, p=SHARES), alphabet=5), sb.Bits(rng.integers(0, 2, bits), priority=1)


@pytest.mark.parametrize("code", CODES)
@given(
    count=st.integers(0, 60),
    bits=st.integers(0, 200),
    resync=st.sampled_from([None, 1, 7, 1000]),
    carry=st.sampled_from(["most_important", "least_important"]),
)
def test_all_streams_come_back(code, count, bits, resync, carry):
    streams = dict(zip("abcd", (*draw(count, bits), *draw(count // 2, 9, seed=1)), strict=True))
    decoded = link({**code, "resync": resync, "carry": carry}, **streams)[1]()
    for name, stream in streams.items():
        estimate = decoded[name].decided(stream)
        assert np.array_equal(estimate.data, stream.data) and estimate.lost is None


@pytest.mark.parametrize("code", CODES)
def test_any_wrong_bit_harms_the_low_priority_bits_of_one_block_alone(code):
    high, low = draw(200, 600)

    def widest_harm(resync):
        coded, decode = link({**code, "resync": resync}, high=high, low=low)
        words = coded["high"]
        flipped = sb.Bits(words.data ^ np.eye(words.size, dtype=np.uint8))
        found = decode(high=flipped, overflow=coded["overflow"].take([0] * words.size))["low"].data
        harmed = [np.flatnonzero(row) for row in np.sign(found) != 1 - 2.0 * low.data]
        return max(np.ptp(places) for places in harmed if len(places)), words.size // 200

    (confined, width), (free, _) = widest_harm(10), widest_harm(None)
    assert confined < 10 * width < free


def test_a_block_out_of_step_is_erased():
    config = {"use": "binary_multiplexed", "sizes": [2, 1, 1], "resync": 2}
    coded, decode = link(config, high=sb.Symbols([0, 0, 0, 0], alphabet=3), low=sb.Bits([1, 0, 1, 1]))
    assert coded["high"].data.tolist() == [[0, 1, 0, 0, 0, 1, 0, 1]]
    low = decode(high=sb.Bits([1, 1, 0, 0, 0, 1, 0, 1]))["low"]
    assert np.sign(low.data).tolist() == [[0, 0, -1, -1]] and low.lost.tolist() == [[True, True, False, False]]


def test_the_least_important_bits_take_the_risk():
    high, low = draw(50, 300)
    least = sb.Bits(np.ones(300), priority=2)
    coded, _ = link({"use": "binary_multiplexed", "carry": "least_important"}, least=least, high=high, low=low)
    assert 300 < coded["overflow"].size < 600 and np.array_equal(coded["overflow"].data[:, :300], low.data)


@pytest.mark.parametrize(("sizes", "levels"), [([4, 2, 1, 1], [0, 1, -1, 2]), ([2, 3, 2, 1], [0, 1, 2, 3])])
def test_the_optimised_partition_is_the_best_of_all_by_eq_2(sizes, levels):
    shares, ordered = np.array(sizes) / 8, Partition.in_order(sizes, 3)
    labellings = set(itertools.permutations(np.repeat(np.arange(4), sizes)))
    every = (Partition(3, ordered.starts, ordered.sizes, np.argsort(labels)) for labels in labellings)
    best = min(multiplexed_mse(partition, shares, levels, 0.02) for partition in every)
    assert multiplexed_mse(ordered.optimised(shares, levels, 0.02), shares, levels, 0.02) == pytest.approx(best)


def test_the_stage_meets_eq_2_of_its_optimised_partition_and_beats_the_ordered_one():
    rng = np.random.default_rng(3)
    high = sb.Symbols(rng.binomial(12, 0.5, 60_000), alphabet=13)
    low, shares = sb.Bits(rng.integers(0, 2, 300_000)), np.bincount(high.data[0], minlength=13) / high.size
    stage, side = BinaryMultiplexed(assignment="optimised", word_bits=6), sb.SideWriter()
    stage.design(high, low.size, side)
    partition = stage.partition(high, sb.SideReader(side.to_bits()))
    coded, decode = link(stage, high=high, low=low)
    noisy = sb.Bits(coded["high"].data ^ (rng.random(coded["high"].size) < 0.02))
    expected = multiplexed_mse(partition, shares, range(13), 0.02)
    assert np.square(decode(high=noisy)["high"].data - high.data).mean() == pytest.approx(expected, rel=0.06)
    assert expected < 0.97 * multiplexed_mse(Partition.in_order(partition.sizes, 6), shares, range(13), 0.02)


def test_classes_of_other_sizes_than_stated_are_refused():
    stage = BinaryMultiplexed(assignment="optimised", sizes=[2, 1, 1])
    with pytest.raises(sb.StreamError, match="stated sizes"):
        stage.partition(sb.Symbols.layout_of(4, alphabet=3), sb.SideReader([0] * 8))


@pytest.mark.parametrize(("p", "least_gain"), [(0.0001, -0.5), (0.05, 0.5)])
def test_the_resynchronised_chain_keeps_up_with_protected_huffman_at_a_lower_rate(p, least_gain):
    study = Study.load("multiplexed-codes", {"channel.p": p}, chains=["huffman-protected", "multiplexed-resync"])
    rival, own = (study.chain(name).transmit(pywt.data.ascent(), trials=6) for name in study.chain_names)
    assert own.score("bpp") < rival.score("bpp") and own.score("psnr") > rival.score("psnr") + least_gain
