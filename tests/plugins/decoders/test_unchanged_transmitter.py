"""Which soft source decoders a receiver can add by itself."""

import numpy as np
import pytest

import softbit as sb

SOURCE = sb.Image.of(np.add.outer(np.arange(12), np.arange(16) ** 2 // 2).astype(np.uint8))
FIXED = ["markov_1d", "markov_2d", "forward_backward", "map_sequence", "adaptive_2d"]
VARIABLE = ["vlc_map", "bc_amap", "sc_amap", "msc_amap", "vlc_forward_backward"]
HOSTS = [
    ({"use": "flc"}, FIXED + VARIABLE),
    ({"use": "flc", "mapping": "optimised"}, FIXED),
    ({"use": "binary_multiplexed", "assignment": "optimised"}, FIXED),
    ({"use": "multiplexed", "resync": 16}, FIXED),
    ({"use": "vlc_multiplexed"}, FIXED),
    ({"use": "prefix_code", "words": ["00", "01", "10", "110", "111"], "packet": "stream"}, VARIABLE),
    ({"use": "huffman", "packet": 50, "spelling": "resilient"}, VARIABLE),
    ({"use": "huffman", "packet": "stream"}, VARIABLE),
    ({"use": "rvlc", "packet": "stream"}, VARIABLE),
]


def chain(stage):
    return sb.Chain(stages=[{"use": "dpcm", "levels": 5}, stage])


@pytest.mark.parametrize(("host", "decoders"), HOSTS, ids=str)
def test_a_decoder_changes_no_bit_of_the_file(host, decoders):
    plain = sb.encode(chain(host), SOURCE)
    assert [name for name in decoders if sb.encode(chain({**host, "decoder": name}), SOURCE) != plain] == []


def test_a_stream_of_plain_huffman_takes_a_soft_decoder_afterwards():
    sent = sb.encode(chain("huffman"), SOURCE)
    assert sb.encode(chain({"use": "huffman", "decoder": "vlc_map"}), SOURCE) != sent
    soft = sb.decode(chain({"use": "huffman", "packet": "stream", "decoder": "vlc_map"}), sent)
    assert np.array_equal(soft.estimate.data, sb.decode(chain("huffman"), sent).estimate.data)


def test_a_stream_too_long_for_exact_map_names_the_decoder_that_can_take_it():
    long = sb.Symbols(np.random.default_rng(0).geometric(0.4, 30_000).clip(max=9), alphabet=10)
    exact, approximate = ({"use": "huffman", "packet": "stream", "decoder": name} for name in ("vlc_map", "bc_amap"))
    with pytest.raises(sb.ConfigError, match="bc_amap"):
        sb.Chain(stages=[exact]).transmit(long, training=[long])
    assert sb.Chain(stages=[approximate]).transmit(long, training=[long]).score("ser") == 0
