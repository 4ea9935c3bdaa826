"""A bit that erasures leave open is marked as lost, so that no message does better than another by luck."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.plugins.decoders import BCJR, Viterbi
from softbit.plugins.fec import Convolutional

CHAINS = {
    "none": [],
    "repetition": ["repetition"],
    "interleaved": ["random_interleaver"],
    "viterbi": ["convolutional"],
    "ccsds": [{"use": "convolutional", "invert": [False, True]}],
    "bcjr": [{"use": "convolutional", "generators": ["7", "5"], "decoder": "bcjr"}],
    "rcpc": ["rcpc"],
    "crc": [{"use": "crc", "initial": 0}],
    "reed_solomon": [{"use": "reed_solomon", "n": 128, "k": 64}],
    "polar": [{"use": "polar", "decoder": "sc"}],
    "turbo": ["turbo"],
    "log-map": [{"use": "turbo", "decoder": "turbo_log_map"}],
    "list": [{"use": "crc", "initial": 0}, {"use": "convolutional", "decoder": "list_viterbi"}],
}
# Where each loses some frames of 512 bits, but not all.
MARGINAL = {"none": 0.001, "repetition": 0.1, "interleaved": 0.001, "bcjr": 0.25, "rcpc": 0.2, "list": 0.47}
MARGINAL |= {"crc": 0.001, "reed_solomon": 0.08, "polar": 0.41}
MARGINAL |= {"turbo": 0.63, "log-map": 0.63}
ZEROS = np.zeros((24, 512), np.uint8)
RANDOM = sb.Randomness("messages", range(24)).bits(512)


def sent(stages, p, messages):
    return sb.Chain(stages=stages, channel={"use": "bec", "p": p}).transmit(sb.Bits(messages))


def failures(stages, p, messages):
    return sb.Metric.from_config("fer").measure(sent(stages, p, messages).outcome).totals


@pytest.mark.parametrize("name", CHAINS)
def test_zeros_are_lost_where_too_little_arrived(name):
    assert failures(CHAINS[name], 0.8, ZEROS).all()


@pytest.mark.parametrize("name", CHAINS)
def test_the_same_erasures_lose_the_same_frames_whatever_the_message(name):
    lost = failures(CHAINS[name], MARGINAL.get(name, 0.39), ZEROS)
    assert 0 < lost.sum() < len(lost)
    assert np.array_equal(lost, failures(CHAINS[name], MARGINAL.get(name, 0.39), RANDOM))


@pytest.mark.parametrize("name", CHAINS)
def test_all_is_marked_where_nothing_arrived(name):
    assert sent(CHAINS[name], 1, ZEROS).estimate.lost.all()


@pytest.mark.parametrize("inner", [[], ["repetition"], ["convolutional"]], ids=str)
@pytest.mark.parametrize("outer", ["flc", "huffman", "arithmetic"])
def test_marks_reach_the_source_decoder(outer, inner):
    symbols = sb.Symbols(np.arange(64) % 4, alphabet=4)
    assert sb.Chain(stages=[outer, *inner], channel={"use": "bec", "p": 1}).transmit(symbols).estimate.lost.all()


def test_only_what_was_erased_is_marked():
    result = sent([], 0.3, RANDOM)
    assert np.array_equal(result.estimate.lost, result.received.data == 0)
    assert sent([], 0, RANDOM).estimate.lost is None or not sent([], 0, RANDOM).estimate.lost.any()


CODES = [
    {"generators": ["7", "5"]},
    {"generators": ["247", "371"], "invert": [False, True]},
    {"generators": ["13", "15"], "feedback": "13"},
    {"generators": ["15", "17"], "puncturing": ["11", "10"]},
    {"generators": [["3", "1", "3"], ["1", "2", "2"]]},
]
MESSAGES = np.array(list(itertools.product((0, 1), repeat=9)), np.uint8)


def marks(decoder, trellis, llrs, prior=None):
    plan = sb.StreamPlan(sb.Bits.layout_of(9), sb.Bits.layout_of(len(llrs)), trellis)
    plan = replace(plan, prepared=decoder.prepare(plan, sb.Setup()))
    lost = decoder.decode(sb.LLRs(llrs), plan, None if prior is None else sb.LLRs(prior)).estimate.lost
    return np.zeros(9, bool) if lost is None else lost[0]


@given(
    st.sampled_from(CODES),
    st.sampled_from(["terminated", "truncated", "tail_biting"]),
    st.sampled_from([Viterbi(), BCJR()]),
    st.booleans(),
    st.integers(0, 1 << 30),
)
def test_the_marks_are_the_bits_in_which_rival_messages_differ(keys, termination, decoder, with_prior, seed):
    code, random = Convolutional(**keys, termination=termination), np.random.default_rng(seed)
    words, chosen = code.encode_stream(sb.Bits(MESSAGES), sb.Encoding()).data, random.integers(len(MESSAGES))
    arrived, told = random.random(words.shape[1]) < 0.4, random.random(9) < 0.3 * with_prior
    arrived[0] = True
    rivals = MESSAGES[(words == words[chosen])[:, arrived].all(1) & (MESSAGES[chosen] == MESSAGES)[:, told].all(1)]
    # Wrong signs among what arrived change nothing.
    llrs, prior = arrived * random.normal(size=len(arrived)), told * random.normal(size=9) if with_prior else None
    assert np.array_equal(marks(decoder, code.trellis, llrs, prior), (rivals != rivals[0]).any(axis=0))


@given(st.integers(0, 1 << 30))
def test_a_code_that_is_not_linear_is_judged_by_what_arrived(seed):
    random = np.random.default_rng(seed)
    trellis = sb.Trellis(np.array([[0, 1], [2, 0], [1, 2]]), random.integers(4, size=(3, 2)), [[1], [1]], "truncated")
    states, steps = np.zeros(len(MESSAGES), int), []
    for bits in MESSAGES.T:
        steps += [trellis.outputs[states, bits] >> 1, trellis.outputs[states, bits] & 1]
        states = trellis.next_states[states, bits]
    words, arrived = np.array(steps).T, random.random(18) < 0.7
    arrived[:2] = True, False
    word = words[random.integers(len(words))]
    rivals = MESSAGES[(words == word)[:, arrived].all(axis=1)]
    assert np.array_equal(marks(Viterbi(), trellis, arrived * (1.0 - 2 * word)), (rivals != rivals[0]).any(axis=0))
