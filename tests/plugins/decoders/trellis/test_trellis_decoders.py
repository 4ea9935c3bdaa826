"""Viterbi, list Viterbi and BCJR against enumeration, and on longer packets against plain recursions."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import logsumexp

import softbit as sb
from softbit.plugins.decoders.trellis import bcjr_kernel as forward_backward
from softbit.plugins.decoders.trellis import butterflies, survivors
from softbit.plugins.decoders.trellis.bcjr import BCJR
from softbit.plugins.decoders.trellis.viterbi import ListViterbi, Viterbi
from softbit.plugins.fec.trellis.convolutional import Convolutional

CODES = {
    "k3": {"generators": ["7", "5"]},
    "k7": {"generators": ["171", "133"]},
    "k7-uneven-taps": {"generators": ["170", "133", "45"]},
    "k9": {"generators": ["557", "663", "711"]},
    "k8-uneven-taps": {"generators": ["362", "165"]},
    "recursive": {"generators": ["13", "15"], "feedback": "13"},
    "punctured": {"generators": ["171", "133"], "puncturing": ["101", "110"]},
    "two-inputs": {"generators": [["3", "1", "3"], ["1", "2", "2"]]},
}
TERMINATIONS = ("terminated", "truncated", "tail_biting")
every_code = pytest.mark.parametrize("name", CODES)
every_termination = pytest.mark.parametrize("termination", TERMINATIONS)


def code_of(name, termination="terminated"):
    return Convolutional(**CODES[name], termination=termination)


def encoded(code, messages, **annotations):
    return code.encode_stream(sb.Bits(messages, **annotations), sb.Encoding()).data


def noisy(words, seed=0, mean=1.5):
    noise = np.random.default_rng(seed).normal(0, np.sqrt(2 * mean), words.shape)
    return (mean * (1 - 2.0 * words) + noise).astype(np.float32)


def random_bits(frames, length, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, length), np.uint8)


def decoded(decoder, trellis, length, llrs, prior=None, feedback=False, **annotations):
    source = sb.Bits.layout_of(length, **annotations)
    plan = sb.StreamPlan(source, sb.Bits.layout_of(llrs.shape[1]), trellis)
    plan = replace(plan, prepared=decoder.prepare(plan, sb.Setup()))
    return decoder.decode(sb.LLRs(llrs), plan, None if prior is None else sb.LLRs(prior), feedback)


def all_messages(length):
    return np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)


def costs(llrs, words):
    """Minus the log-likelihood of each word, for each frame."""
    llrs = llrs.astype(np.float64)
    return np.maximum(llrs, 0) @ words.T + np.maximum(-llrs, 0) @ (1 - words).T


def best_messages(trellis, length, llrs, count):
    """The parallel list algorithm, on a code with one input: every state keeps its `count` best paths."""
    steps = int(trellis.steps(length))
    full = np.zeros((steps, trellis.n))
    full[np.resize(trellis.puncturing.T, (steps, trellis.n))] = llrs
    ones = trellis.outputs[..., None] >> np.arange(trellis.n)[::-1] & 1
    origins, inputs = np.divmod(np.argsort(trellis.next_states, axis=None).reshape(-1, 2), 2)
    starts = np.arange(trellis.states if trellis.termination == "tail_biting" else 1)
    metrics = np.full((len(starts), trellis.states, count), np.inf)
    metrics[starts, starts, 0] = 0
    paths = np.zeros(metrics.shape, np.uint64)
    for t in range(steps):
        longer = (metrics[:, origins] + (ones @ full[t])[origins, inputs][..., None]).reshape(*paths.shape[:2], -1)
        grown = (paths[:, origins] | (inputs[..., None] << t).astype(np.uint64)).reshape(longer.shape)
        kept = np.argsort(longer, axis=2)[..., :count]
        metrics, paths = np.take_along_axis(longer, kept, 2), np.take_along_axis(grown, kept, 2)
    if trellis.termination != "truncated":
        metrics, paths = metrics[starts, starts], paths[starts, starts]
    best = np.argsort(metrics, axis=None)[:count]
    return (paths.ravel()[best, None] >> np.arange(length, dtype=np.uint64) & 1).astype(np.uint8), metrics.ravel()[best]


@dataclass(frozen=True, eq=False)
class Only(sb.PacketCheck):
    """A check that one message alone passes."""

    message: np.ndarray

    def equations(self, length):
        terms = np.uint64(1) << np.arange(length, dtype=np.uint64)
        return terms, int(terms[self.message == 1].sum())


def listed(trellis, llrs, message, paths, prior=None):
    """Whether a message is among that many best."""
    result = decoded(ListViterbi(paths=paths), trellis, len(message), llrs[None], prior, check=Only(message))
    return np.array_equal(result.estimate.data[0], message)


@every_code
@every_termination
@pytest.mark.parametrize("with_prior", [False, True])
def test_viterbi_equals_exhaustive_search(name, termination, with_prior):
    code, messages = code_of(name, termination), all_messages(9)
    words = encoded(code, messages)
    llrs, prior = noisy(words[::13]), noisy(messages[::13], 1, 0.5) if with_prior else None
    total = costs(llrs, words) + (costs(prior, messages) if with_prior else 0)
    found = decoded(Viterbi(), code.trellis, 9, llrs, prior).estimate.data
    chosen = total[np.arange(len(found)), found @ (1 << np.arange(9)[::-1])]
    np.testing.assert_allclose(chosen, total.min(axis=1), atol=1e-9)


def test_hard_viterbi_finds_the_nearest_codeword():
    code = code_of("k3")
    words = encoded(code, all_messages(8))
    llrs = noisy(words[::3], mean=1)
    found = encoded(code, decoded(Viterbi(hard=True), code.trellis, 8, llrs).estimate.data)
    nearest = ((llrs < 0)[:, None] != words).sum(axis=2).min(axis=1)
    assert np.array_equal(((llrs < 0) != found).sum(axis=1), nearest)
    soft = encoded(code, decoded(Viterbi(), code.trellis, 8, llrs).estimate.data)
    assert (((llrs < 0) != soft).sum(axis=1) > nearest).any()


@every_code
@every_termination
def test_list_viterbi_reads_the_best_paths_in_order(name, termination):
    code, messages = code_of(name, termination), all_messages(9)
    words = encoded(code, messages)
    llrs, prior = noisy(words[[300]]), noisy(messages[[300]], 1, 0.3)
    order = np.argsort(costs(llrs, words)[0] + costs(prior, messages)[0])
    for rank in (*range(1, 8), 40, 99, 511):
        assert listed(code.trellis, llrs[0], messages[order[rank]], rank + 1, prior)
        assert not listed(code.trellis, llrs[0], messages[order[rank]], rank, prior)


@pytest.fixture
def fast_pass_alone(monkeypatch):
    monkeypatch.delattr(survivors.ExactPass, "of")


@pytest.mark.parametrize("name", [name for name in CODES if name != "two-inputs"])
@every_termination
def test_the_fast_pass_lists_the_best_paths(name, termination, fast_pass_alone):
    code = code_of(name, termination)
    if termination == "tail_biting" and code.trellis.states > 64:
        code = Convolutional(generators=["247", "371"], termination=termination)
    count = 6 if termination == "tail_biting" else 40
    llrs = noisy(encoded(code, random_bits(1, 40)))[0]
    messages, expected = best_messages(code.trellis, 40, llrs, count)
    slack = np.abs(llrs).max() / 50
    for rank, message in enumerate(messages):
        earliest, latest = np.searchsorted(expected, [expected[rank] - slack, expected[rank] + slack])
        assert latest == count or listed(code.trellis, llrs, message, int(latest))
        assert earliest == 0 or not listed(code.trellis, llrs, message, int(earliest))


def test_a_long_list_holds_only_paths_from_the_first_state(fast_pass_alone):
    # Near a word that starts elsewhere, such paths would be cheap, and would use up the list.
    code = code_of("k7")
    llrs = 1 - 2.0 * encoded(code, random_bits(1, 46, 3))[0, 12:]
    messages, expected = best_messages(code.trellis, 40, llrs, 400)
    for rank in (0, 50, 200):
        assert listed(code.trellis, llrs, messages[rank], int(np.sum(expected <= expected[rank])))


@pytest.mark.parametrize("name", [name for name in CODES if name != "two-inputs"])
@every_termination
@pytest.mark.parametrize("kind", ["noise", "signs"])
def test_the_fast_pass_finds_what_the_exact_one_does(name, termination, kind, monkeypatch):
    code = code_of(name, termination)
    llrs = noisy(encoded(code, random_bits(6, 150)), mean=1)
    llrs = np.sign(llrs) if kind == "signs" else llrs  # the largest branch costs, which must not overflow
    exact = decoded(Viterbi(), code.trellis, 150, llrs, np.zeros((6, 150))).estimate.data
    monkeypatch.delattr(survivors.ExactPass, "of")
    fast = decoded(Viterbi(), code.trellis, 150, llrs).estimate.data
    excess = np.diag(costs(llrs, encoded(code, fast)) - costs(llrs, encoded(code, exact)))
    assert excess.min() >= -1e-9 and excess.max() <= (0.1 if kind == "noise" else 0)


BATCHED = {
    "k2": {"generators": ["3", "3"]},
    "k5-recursive": {"generators": ["23", "35"], "feedback": "23"},
    "k6-silent-steps": {"generators": ["65", "57", "71"], "puncturing": ["101", "101", "100"]},
    **{name: CODES[name] for name in ("k3", "k7", "k9", "punctured")},
}


@pytest.mark.filterwarnings("ignore:.*catastrophic")
@pytest.mark.parametrize("name", BATCHED)
@pytest.mark.parametrize("termination", ["terminated", "truncated"])
@pytest.mark.parametrize("kind", ["noise", "signs"])
def test_a_batch_finds_the_best_paths_and_breaks_ties_as_single_frames_do(name, termination, kind, monkeypatch):
    code, lengths = Convolutional(**BATCHED[name], termination=termination), np.array([75, 40, 75])
    llrs = noisy(encoded(code, random_bits(29, 190), packets=lengths), mean=1)
    llrs = np.sign(llrs) if kind == "signs" else llrs

    def paths(llrs, prior=None):
        return decoded(Viterbi(), code.trellis, 190, llrs, prior, packets=lengths).estimate.data

    exact, alone = paths(llrs, np.zeros((29, 190))), np.concatenate([paths(frame[None]) for frame in llrs])
    monkeypatch.delattr(survivors.ExactPass, "of")
    monkeypatch.delattr(butterflies.FastPass, "of")
    assert np.array_equal(paths(llrs), alone)
    found, best = (np.diag(costs(llrs, encoded(code, bits, packets=lengths))) for bits in (alone, exact))
    np.testing.assert_allclose(found, best, rtol=0, atol=0.1 if kind == "noise" else 0)


def test_a_batch_leaves_its_remainder_and_packets_with_certain_bits_to_other_passes():
    code, sent = code_of("k7"), random_bits(40, 100)
    llrs = noisy(encoded(code, sent), mean=6)
    llrs[[0, 17, 39], 50] = np.where(encoded(code, sent)[[0, 17, 39], 50], -np.inf, np.inf)
    assert np.array_equal(decoded(Viterbi(), code.trellis, 100, llrs).estimate.data, sent)


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1e7])
def test_the_scale_of_the_llrs_changes_nothing(scale, fast_pass_alone):
    code = code_of("k7")
    llrs = noisy(encoded(code, random_bits(8, 500)), mean=2.5)
    plain, scaled = (decoded(Viterbi(), code.trellis, 500, llrs * np.float32(s)).estimate.data for s in (1, scale))
    assert np.array_equal(plain, scaled)


def test_a_long_packet_over_a_fading_channel_stays_on_the_fast_pass(fast_pass_alone):
    chain = sb.Chain(stages=["convolutional"], channel={"use": "rayleigh", "order": 16, "ebn0_db": 8})
    assert chain.transmit(sb.Bits(random_bits(1, 100_000))).score("ber") < 0.01


@pytest.mark.parametrize("certain", [slice(0, 1), slice(0, 1000, 7), slice(0, 960), slice(40, None)])
@pytest.mark.parametrize("decoder", [Viterbi(), BCJR(), BCJR(max_log=True)], ids=str)
def test_certain_bits_do_not_swamp_the_rest(certain, decoder):
    code, sent = code_of("k7"), random_bits(4, 500)
    words = encoded(code, sent)
    llrs = noisy(words, mean=6)
    llrs[:, certain] = np.where(words[:, certain], -np.inf, np.inf)
    estimate = decoded(decoder, code.trellis, 500, llrs).estimate
    assert np.array_equal(estimate.decided(sb.Bits.layout_of(500)).data, sent)


def marginals(total, bits, max_log):
    reduce = np.max if max_log else logsumexp
    zero, one = (reduce(np.where(bits == value, -total[..., None], -np.inf), axis=1) for value in (0, 1))
    return np.clip(zero - one, -1e9, 1e9)


@every_code
@every_termination
@pytest.mark.parametrize("max_log", [False, True])
def test_bcjr_equals_the_marginals(name, termination, max_log):
    code, messages = code_of(name, termination), all_messages(9)
    words = encoded(code, messages)
    llrs, prior = noisy(words[::101]), noisy(messages[::101], 1, 0.5)
    total = costs(llrs, words) + costs(prior, messages)
    result = decoded(BCJR(max_log=max_log), code.trellis, 9, llrs, prior, feedback=True)
    posterior = marginals(total, messages, max_log)
    close = {"atol": 1e-4, "rtol": 1e-6}
    np.testing.assert_allclose(result.estimate.data, posterior, **close)
    np.testing.assert_allclose(result.extrinsic.data, posterior - prior, **close)
    np.testing.assert_allclose(result.feedback.data, marginals(total, words, max_log) - llrs, **close)


@pytest.mark.parametrize("termination", ["truncated", "tail_biting"])
def test_bcjr_on_a_long_packet_equals_a_product_of_matrices(termination):
    code, length = code_of("k3", termination), 1500
    trellis, llrs = code.trellis, noisy(encoded(code, random_bits(1, length)))
    ones = trellis.outputs[..., None] >> np.array([1, 0]) & 1
    steps = np.zeros((length, 2, 4, 4))
    for state, bit in itertools.product(range(4), range(2)):
        steps[:, bit, state, trellis.next_states[state, bit]] = np.exp(-llrs.reshape(-1, 2) @ ones[state, bit])
    before, after = [np.eye(4)], [np.eye(4)]
    for t in range(length - 1):
        before.append((product := before[-1] @ steps[t].sum(axis=0)) / product.sum())
        after.append((product := steps[-1 - t].sum(axis=0) @ after[-1]) / product.sum())
    paths = np.array(before)[:, None] @ steps @ np.array(after)[::-1, None]
    weights = np.trace(paths, axis1=2, axis2=3) if termination == "tail_biting" else paths[:, :, 0].sum(axis=2)
    result = decoded(BCJR(), trellis, length, llrs).estimate.data[0]
    np.testing.assert_allclose(result, np.log(weights[:, 0] / weights[:, 1]), atol=2e-3)


def test_a_certain_prior_leaves_the_extrinsic_value_alone():
    code, sent = code_of("recursive"), random_bits(1, 30)
    llrs, prior = noisy(encoded(code, sent)), np.zeros((2, 30))
    prior[1, 11] = -np.inf if sent[0, 11] else np.inf
    extrinsic = decoded(BCJR(), code.trellis, 30, np.repeat(llrs, 2, axis=0), prior).extrinsic.data
    assert extrinsic[1, 11] == pytest.approx(extrinsic[0, 11], abs=1e-4)


def test_decoders_serve_a_trellis_that_is_neither_linear_nor_regular():
    rng = np.random.default_rng(5)
    next_states = np.array([[0, 1], [2, 0], [0, 3], [4, 1], [0, 0]])
    trellis = sb.Trellis(next_states, rng.integers(0, 8, (5, 2)), np.ones((3, 1)), "truncated")
    messages, states, words = all_messages(8), np.zeros(256, int), []
    for bits in messages.T:
        words.append(trellis.outputs[states, bits][:, None] >> np.array([2, 1, 0]) & 1)
        states = next_states[states, bits]
    words = np.concatenate(words, axis=1)
    llrs, prior = noisy(words[[77]]), noisy(messages[[77]], 1, 0.3)
    total = costs(llrs, words) + costs(prior, messages)
    order = np.argsort(total[0])
    assert np.array_equal(decoded(Viterbi(), trellis, 8, llrs, prior).estimate.data[0], messages[order[0]])
    assert [listed(trellis, llrs[0], messages[order[9]], paths, prior) for paths in (9, 10)] == [False, True]
    estimate = decoded(BCJR(), trellis, 8, llrs, prior).estimate.data
    np.testing.assert_allclose(estimate, marginals(total, messages, False), atol=1e-4)


@pytest.mark.parametrize("decoder", [Viterbi(), BCJR()], ids=str)
@pytest.mark.parametrize("name", ["punctured", "two-inputs"])
@every_termination
def test_packets_decode_as_they_would_alone(decoder, name, termination):
    code, lengths = code_of(name, termination), np.array([70, 0, 7, 131, 70])
    llrs = noisy(encoded(code, random_bits(5, lengths.sum()), packets=lengths))
    together = decoded(decoder, code.trellis, lengths.sum(), llrs, packets=lengths).estimate.data
    parts = np.split(llrs, np.cumsum(code.trellis.coded_lengths(lengths))[:-1], axis=1)
    alone = [decoded(decoder, code.trellis, n, part).estimate.data for n, part in zip(lengths, parts, strict=True)]
    np.testing.assert_allclose(together, np.concatenate(alone, axis=1), atol=1e-4)


@pytest.mark.parametrize("decoder", [Viterbi(), BCJR()], ids=str)
def test_a_packet_of_which_nothing_arrived_is_lost(decoder):
    code, lengths = code_of("k3"), np.array([40, 40])
    llrs = noisy(encoded(code, random_bits(1, 80), packets=lengths))
    llrs[:, 84:] = 0
    lost = decoded(decoder, code.trellis, 80, llrs, packets=lengths).estimate.lost
    assert np.array_equal(lost[0], np.arange(80) >= 40)


@pytest.mark.parametrize("decoder", [Viterbi(), BCJR()], ids=str)
def test_llrs_and_priors_of_the_wrong_size_are_refused(decoder):
    plan = code_of("k3").plan_stream(sb.Bits.layout_of(4), sb.SideReader())
    plan = replace(plan, prepared=decoder.prepare(plan, sb.Setup()))
    with pytest.raises(sb.InputError, match="sends 12 bits in a frame, but 11"):
        decoder.decode(sb.LLRs(np.ones(11)), plan)
    with pytest.raises(sb.InputError, match="prior must be 1 x 4"):
        decoder.decode(sb.LLRs(np.ones(12)), plan, sb.LLRs(np.ones(3)))


def test_a_list_decoder_says_what_it_needs():
    stage = {"use": "convolutional", "decoder": "list_viterbi"}
    with pytest.raises(sb.ConfigError, match="Put a `crc`"):
        sb.Chain.from_config({"stages": [stage]}).receiver_for(sb.Bits.layout_of(8))
    with pytest.raises(sb.ConfigError, match="key `packet`"):
        sb.Chain.from_config({"stages": ["crc", stage]}).receiver_for(sb.Bits.layout_of(3_000_000))


@pytest.mark.parametrize("name", ["punctured", "two-inputs"])
@every_termination
def test_bcjr_gives_the_same_whatever_its_window(name, termination, monkeypatch):
    code, lengths = code_of(name, termination), np.array([45, 9, 101])
    sent = random_bits(2, lengths.sum())
    llrs, prior = noisy(encoded(code, sent, packets=lengths)), noisy(sent, 1, 0.3)
    whole = decoded(BCJR(), code.trellis, lengths.sum(), llrs, prior, True, packets=lengths)
    monkeypatch.setattr(forward_backward, "_WINDOW_BYTES", 0)
    pieces = decoded(BCJR(), code.trellis, lengths.sum(), llrs, prior, True, packets=lengths)
    assert np.array_equal(whole.estimate.data, pieces.estimate.data)
    assert np.array_equal(whole.feedback.data, pieces.feedback.data)
