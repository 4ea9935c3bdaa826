import binascii
import itertools
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.fec.crc import CRC, POLYNOMIALS

bit_lists = st.lists(st.integers(0, 1), min_size=1, max_size=150)


def sent(stages, bits):
    return sb.Chain(stages=stages).encode(sb.Bits(np.array(bits, np.uint8))).wire.data[0]


def received(stages, length, stream):
    return sb.Chain(stages=stages).receiver_for(sb.Bits.layout_of(length)).decode(stream)


def number(bits):
    return int("".join(map(str, bits)), 2)


@given(bit_lists, st.integers(1, 64), st.data())
def test_a_crc_is_the_remainder_of_a_long_division(bits, width, data):
    polynomial, initial, final = (data.draw(st.integers(0, 2**width - 1)) for _ in range(3))
    polynomial |= 1 << width | 1
    remainder = number(bits) << width ^ initial << len(bits)
    while remainder.bit_length() > width:
        remainder ^= polynomial << remainder.bit_length() - width - 1
    word = sent([CRC(polynomial=hex(polynomial), initial=initial, final_xor=final)], bits)
    assert word[: len(bits)].tolist() == bits and number(word[len(bits) :]) == remainder ^ final


@given(st.binary(min_size=1, max_size=60))
def test_named_crcs_equal_the_standard_librarys(message):
    octets = np.frombuffer(message, np.uint8)
    assert number(sent([CRC(polynomial="CRC16-CCITT")], np.unpackbits(octets))[-16:]) == binascii.crc_hqx(
        message, 0xFFFF
    )
    # zlib takes each byte from its lowest bit.
    word = sent([CRC(polynomial="crc32", final_xor=0xFFFFFFFF)], np.unpackbits(octets, bitorder="little"))
    assert number(word[:-33:-1]) == zlib.crc32(message)


def distance_at_least_5(terms):
    pairs = [a ^ b for a, b in itertools.combinations([0, *terms], 2)]
    return len(set(pairs)) == len(pairs) and 0 not in pairs


@pytest.mark.parametrize(("name", "longest"), [("crc16_short", 257), ("crc16_dnp", 151), ("crc16", 109)])
def test_the_16_bit_crcs_keep_their_distance_as_far_as_is_known(name, longest):
    terms = CRC(polynomial=name).check.equations(longest + 1)[0].tolist()
    assert distance_at_least_5(terms[1:]) and not distance_at_least_5(terms)


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_only_the_packet_with_an_error_is_lost(name):
    stages, bits = [CRC(polynomial=name, packet=20)], np.arange(50) % 3 % 2
    word, width = sent(stages, bits), CRC(polynomial=name).check.width
    assert len(word) == 50 + 3 * width
    reception = received(stages, 50, sb.Bits(word ^ np.eye(len(word), dtype=np.uint8)))
    assert np.array_equal(reception.estimate.lost, np.arange(len(word))[:, None] // (20 + width) == np.arange(50) // 20)
    assert reception.losses[0] == (0, "1 of 3 packets failed their check.")


@pytest.mark.parametrize("decoder", ["viterbi", "list_viterbi", "bcjr"])
def test_a_packet_that_never_arrived_does_not_pass_as_zeros(decoder):
    stages = [CRC(packet=40, initial=0), {"use": "convolutional", "decoder": decoder}]
    word = sent(stages, [1] * 80)
    estimate = received(stages, 80, sb.Bits(word[: len(word) // 2])).estimate
    assert np.array_equal(estimate.lost[0], np.arange(80) >= 40) and estimate.data[0, :40].all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"polynomial": "crc61"}, "crc64|crc16"),
        ({"polynomial": 0x1020}, "Write all its terms"),
        ({"polynomial": "crc8", "initial": 256}, "fit the 8 bits"),
    ],
)
def test_a_bad_crc_is_refused(keys, message):
    with pytest.raises(sb.ConfigError, match=message):
        sb.Stage.from_config({"use": "crc", **keys})


def test_packets_are_coded_each_by_itself():
    stages = [{"use": "packets", "packet": 4}, {"use": "convolutional", "generators": ["7", "5"]}]
    steps = sb.Chain(stages=stages).encode(sb.Bits([1] * 10)).steps
    assert [step.signal.only.packets.tolist() for step in steps] == [[4, 4, 2], [12, 12, 8]]


def test_repetition_adds_up_the_evidence():
    assert sent(["repetition"], [1, 0]).tolist() == [1, 1, 1, 0, 0, 0]
    reception = received(["repetition"], 2, sb.LLRs([-1, -1, 5, 2, 0, -3]))
    assert reception.signals[0].only.data.tolist() == [[3, -1]]


def order(stages, length):
    """Where each bit of the output comes from."""
    return sb.Chain(stages=stages).encode(sb.Bits(np.eye(length))).wire.data.argmax(axis=0).tolist()


def test_a_block_interleaver_reads_columns():
    assert order([{"use": "block_interleaver", "rows": 3}], 8) == [0, 3, 6, 1, 4, 7, 2, 5]
    assert order([{"use": "block_interleaver", "rows": 2, "columns": 2}], 7) == [0, 2, 1, 3, 4, 6, 5]
    within = [{"use": "packets", "packet": 4}, {"use": "block_interleaver", "rows": 2, "within_packets": True}]
    assert order(within, 8) == [0, 2, 1, 3, 4, 6, 5, 7]


def test_a_random_interleaver_follows_from_its_seed():
    first, second = (order([{"use": "random_interleaver", "seed": seed}], 10) for seed in (0, 1))
    assert sorted(second) == list(range(10)) and second != first
    assert first == [6, 9, 8, 3, 5, 4, 7, 2, 0, 1]  # streams that were sent with it must stay readable


@pytest.mark.parametrize("interleaver", ["block_interleaver", "random_interleaver"])
def test_an_interleaver_lets_a_code_survive_a_burst(interleaver):
    bits = sb.Randomness(0).bits(500)[0]
    for stages, survives in ((["convolutional"], False), (["convolutional", interleaver], True)):
        word = sent(stages, bits).copy()
        word[300:314] ^= 1
        assert np.array_equal(received(stages, 500, sb.Bits(word)).estimate.data[0], bits) == survives


def test_a_known_polynomial_without_its_highest_term_is_told_of():
    with pytest.warns(sb.SoftbitWarning, match="CRC of 12 bits. For crc16_ccitt, .* 0x11021"):
        sb.Stage.from_config({"use": "crc", "polynomial": "0x1021"})
