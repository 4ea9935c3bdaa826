import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softbit import Chain, SideReader, SideWriter, Stage, StreamError, Symbols
from softbit.plugins.codes.lossless.packet_lengths import read_packet_lengths, write_packet_lengths


def written(lengths, row=256):
    side = SideWriter()
    write_packet_lengths(np.array(lengths), np.full(len(lengths), 64), row, side)
    return side.to_bits()


@given(st.lists(st.integers(0, 2048), min_size=1, max_size=30), st.integers(1, 700))
def test_round_trip(lengths, row):
    side = SideReader(written(lengths, row))
    assert list(read_packet_lengths(np.full(len(lengths), 64), side)) == lengths
    assert not side.remaining


def test_lengths_cost_little_more_than_their_entropy_given_the_row_above():
    steps = np.rint(np.random.default_rng(0).laplace(0, 5, (256, 4))).astype(int)
    lengths = (steps.cumsum(axis=0) + np.array([600, 900, 700, 800])).ravel()
    assert len(written(lengths)) / 1024 < np.log2(2 * np.e * 5) + 0.35


def test_damaged_lengths_are_refused_or_possible():
    rng = np.random.default_rng(1)
    bits, refused = written(rng.integers(150, 220, 40)), 0
    for _ in range(200):
        try:
            lengths = read_packet_lengths(np.full(40, 64), SideReader(bits ^ (rng.random(len(bits)) < 0.02)))
        except StreamError:
            refused += 1
        else:
            assert lengths.shape == (40,) and lengths.min() >= 0 and lengths.max() <= 2048
    assert refused


@pytest.mark.parametrize(
    ("keys", "packet"), [({}, None), ({"decoder": "bc_amap"}, 64), ({"decoder": "vlc_map", "packet": 10}, 10)]
)
def test_the_decoder_chooses_the_packet_unless_the_config_does(keys, packet):
    assert Stage.from_config({"use": "huffman", **keys}).config()["packet"] == packet


def test_a_stream_for_a_soft_decoder_can_be_parsed_without_it():
    source = Symbols.of(np.arange(200) ** 2 % 7, alphabet=7)
    soft, hard = (
        Chain.from_config({"stages": [{"use": "huffman", **keys}], "side_info": "sent", "header": []})
        for keys in ({"decoder": "bc_amap"}, {"packet": 64})
    )
    assert np.array_equal(hard.receiver().decode(soft.encode(source, agreed=False).wire).estimate.data, source.data)
