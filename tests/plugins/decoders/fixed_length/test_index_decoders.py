from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softbit import (
    Bits,
    Chain,
    Codebook,
    ConfigError,
    LLRs,
    Posteriors,
    Setup,
    SoftDecoder,
    SourceModel,
    Statistics,
    StreamPlan,
    Symbols,
)
from softbit.plugins.decoders.fixed_length.word_tree import WordTree
from softbit.plugins.decoders.source_models.counts import neighbours

FIXED_MODEL = ["markov_1d", "forward_backward", "map_sequence", "markov_2d"]
DECODERS = [*FIXED_MODEL, "adaptive_2d"]

# Symbol 0 has four words, of which two share a subtree; the word 3 stands for nothing.
CODE = Codebook(np.array([0, 1, 2, 7, 4, 5, 6]), np.full(7, 3), np.array([0, 0, 0, 0, 1, 2, 2]))
RNG = np.random.default_rng(0)
START, FOLLOWING, ABOVE, BELOW = RNG.dirichlet(np.ones(3)), *RNG.dirichlet(np.ones(3), (3, 3))
JOINT = RNG.dirichlet(np.ones(27), 3).reshape(3, 3, 3, 3)


class Fixed(SourceModel):
    name = "fixed"

    def statistics(self, layout, setup):
        return Statistics(START, FOLLOWING, *((ABOVE, BELOW) if len(layout.shape) == 2 else ()))

    def joint(self, layout, setup):
        return JOINT


def decode(decoder, layout, llrs, code=CODE, prior=None, setup=None):
    decoder = SoftDecoder.from_config(decoder)
    plan = StreamPlan(layout, Bits.layout_of(llrs.shape[-1]), code)
    plan = StreamPlan(layout, plan.coded, code, prepared=decoder.prepare(plan, setup or Setup()))
    return decoder.decode(LLRs(llrs), plan, prior, feedback=True)


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(0, 2, 3 * count).astype(np.float32)


def unit(weights):
    return weights / np.sum(weights, axis=-1, keepdims=True)


def bits_of(word, width):
    return np.array([word >> width - 1 - i & 1 for i in range(width)])


def word_likelihood(word, llrs):
    return np.exp(-np.logaddexp(0, (2.0 * bits_of(word, len(llrs)) - 1) * llrs).sum())


def likelihoods(llrs, code=CODE, alphabet=3):
    def mean(a, received):
        return np.mean([word_likelihood(word, received) for word in code.words[code.symbols == a]] or [0])

    return np.array([[mean(a, word) for a in range(alphabet)] for word in llrs.reshape(-1, code.fixed_length)])


def equation_1(channel):
    posteriors = [unit(channel[0] * START)]
    for own in channel[1:]:
        sums = [sum(FOLLOWING[mu, lam] * posteriors[-1][mu] for mu in range(3)) for lam in range(3)]
        posteriors.append(unit(own * sums))
    return np.array(posteriors)


def sequences(channel):
    """Every sequence of symbols, with its joint probability."""
    for path in product(range(3), repeat=len(channel)):
        yield path, START[path[0]] * FOLLOWING[path[:-1], path[1:]].prod() * channel[range(len(path)), path].prod()


def marginals(channel):
    totals = np.zeros(channel.shape)
    for path, weight in sequences(channel):
        totals[range(len(path)), path] += weight
    return unit(totals)


def walked_neighbours(height, width, meander):
    """Walk the scan, and find each symbol's neighbours by their coordinates."""
    scan = [(y, width - 1 - x if meander and y % 2 else x) for y in range(height) for x in range(width)]
    place = {at: k for k, at in enumerate(scan)}
    for k, (y, x) in enumerate(scan):
        across = [place.get(at, -1) for at in ((y - 1, x), (y + 1, x))]
        yield [k + 1 if k + 1 < len(scan) else -1] + [-1 if abs(other - k) == 1 else other for other in across]


def test_equation_1():
    llrs = noise(9)
    found = decode({"use": "markov_1d", "model": Fixed()}, Symbols.layout_of(9, alphabet=3), llrs)
    np.testing.assert_allclose(found.estimate.data[0], equation_1(likelihoods(llrs)), atol=1e-6)


@pytest.mark.parametrize("joint", [False, True], ids=["equation 5", "equation 4"])
@pytest.mark.parametrize("meander", [False, True])
@pytest.mark.parametrize("shape", [(4, 3), (3, 2), (1, 4), (4, 1), (1, 1)])
def test_equations_4_and_5(joint, meander, shape):
    layout = Symbols.layout_of(*shape, alphabet=3, meander=meander)
    llrs = noise(layout.size)
    channel = likelihoods(llrs)
    sums = np.zeros(channel.shape)
    for k, places in enumerate(walked_neighbours(*shape, meander)):
        following, above, below = (channel[place] if place >= 0 else np.ones(3) for place in places)
        for lam, mu, nu, kappa in product(range(3), repeat=4):
            law = JOINT[lam, mu, nu, kappa] if joint else FOLLOWING[lam, mu] * ABOVE[lam, nu] * BELOW[lam, kappa]
            sums[k, lam] += following[mu] * above[nu] * below[kappa] * law
    found = decode({"use": "markov_2d", "model": Fixed(), "joint": joint}, layout, llrs)
    np.testing.assert_allclose(found.estimate.data.reshape(-1, 3), unit(equation_1(channel) * sums), atol=1e-6)


def test_neighbours_at_the_edges_and_turns():
    # 0 1 2
    # 5 4 3
    # 6 7 8
    following, above, below = neighbours(Symbols.layout_of(3, 3, alphabet=2, meander=True)).tolist()
    assert following == [1, 2, 3, 4, 5, 6, 7, 8, -1]
    assert above == [-1, -1, -1, -1, 1, 0, -1, 4, 3]
    assert below == [5, 4, -1, 8, 7, -1, -1, -1, -1]


def test_a_line_has_only_the_next_symbol_as_a_neighbour():
    llrs = noise(5)
    found = decode({"use": "markov_2d", "model": Fixed()}, Symbols.layout_of(5, alphabet=3), llrs)
    expected = [marginals(likelihoods(llrs)[: k + 2])[k] for k in range(5)]
    np.testing.assert_allclose(found.estimate.data[0], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_forward_backward_and_the_map_sequence_against_enumeration(seed):
    layout, llrs = Symbols.layout_of(6, alphabet=3), noise(6, seed)
    prior = np.random.default_rng(seed).dirichlet(np.ones(3), 6)
    channel = likelihoods(llrs)
    found = decode({"use": "forward_backward", "model": Fixed()}, layout, llrs, prior=Posteriors.of(prior))
    np.testing.assert_allclose(found.estimate.data[0], marginals(channel * prior), atol=1e-6)
    np.testing.assert_allclose(found.extrinsic.data[0], unit(marginals(channel * prior) / prior), atol=1e-6)
    decided = decode({"use": "forward_backward", "model": Fixed(), "estimate": "map"}, layout, llrs)
    np.testing.assert_array_equal(decided.estimate.data[0], marginals(channel).argmax(axis=1))
    path = decode({"use": "map_sequence", "model": Fixed()}, layout, llrs)
    assert tuple(path.estimate.data[0]) == max(sequences(channel), key=lambda pair: pair[1])[0]


def test_feedback_against_enumeration():
    llrs, prior = noise(3), RNG.dirichlet(np.ones(3), 3)
    expected = []
    for bit in range(9):
        given_bit = [np.where(np.arange(9) == bit, sign * np.inf, llrs) for sign in (1, -1)]
        zero, one = (sum(weight for _, weight in sequences(likelihoods(sure) * prior)) for sure in given_bit)
        expected.append(np.log(zero / one))
    decoder = {"use": "forward_backward", "model": Fixed()}
    found = decode(decoder, Symbols.layout_of(3, alphabet=3), llrs, prior=Posteriors.of(prior))
    np.testing.assert_allclose(found.feedback.data[0], expected, atol=1e-5)


@pytest.mark.parametrize("name", FIXED_MODEL)
def test_feedback_leaves_out_the_bits_own_llr(name):
    layout, llrs = Symbols.layout_of(3, 4, alphabet=3, meander=True), noise(12)
    changed = np.where(np.arange(36) == 16, -9, llrs)
    before, after = (decode({"use": name, "model": Fixed()}, layout, x).feedback.data[0] for x in (llrs, changed))
    assert after[16] == pytest.approx(before[16], abs=1e-5)
    assert abs(after[17] - before[17]) > 0.01


@given(st.integers(1, 4).flatmap(lambda n: st.lists(st.integers(-1, 3), min_size=1 << n, max_size=1 << n)))
def test_the_tree_sums_over_the_words_of_any_code(meanings):
    meanings = np.array([0, *meanings[1:]])
    words, width = np.flatnonzero(meanings >= 0)[::-1], len(meanings).bit_length() - 1
    code = Codebook(words, np.full(len(words), width), meanings[words])
    tree, llrs, beliefs = WordTree(code, 4), noise(2)[None, :width], np.float32([[[0.1, 0.2, 0.3, 0.4]]])
    np.testing.assert_allclose(tree.likelihoods(llrs, 1)[0], unit(likelihoods(llrs, code, 4)), atol=1e-6)
    for bit, found in enumerate(tree.extrinsic(llrs, beliefs)[0]):
        sure = [np.where(np.arange(width) == bit, sign * np.inf, llrs) for sign in (1, -1)]
        zero, one = (likelihoods(x, code, 4)[0] @ beliefs[0, 0] for x in sure)
        assert 1 / (1 + np.exp(float(found))) == pytest.approx(one / (zero + one), abs=1e-6)


@pytest.mark.parametrize("name", DECODERS)
@pytest.mark.parametrize("magnitude", [0, 1e-3, 40, np.inf])
def test_nothing_underflows_on_a_large_band_that_defies_its_model(name, magnitude):
    layout = Symbols.layout_of(200, 200, alphabet=8, levels=np.arange(8.0), meander=True)
    sent = np.random.default_rng(3).integers(8, size=layout.size)
    llrs = np.where(sent[:, None] >> np.array([2, 1, 0]) & 1, -magnitude, magnitude).ravel()
    code = Codebook(np.arange(8), np.full(8, 3), np.arange(8))
    decoder = {"use": name, "model": {"use": "original", "smoothing": 1e-9}}
    found = decode(decoder, layout, llrs, code, setup=Setup(oracle=layout.blank()))
    assert np.abs(found.feedback.data).max() <= 100
    if isinstance(found.estimate, Posteriors):
        np.testing.assert_allclose(found.estimate.data.sum(axis=-1), 1, atol=1e-5)
    if magnitude == np.inf:
        np.testing.assert_array_equal(found.estimate.decided(layout).rows[0], sent)


@pytest.mark.parametrize("name", DECODERS)
def test_a_frame_does_not_depend_on_its_batch(name):
    layout, llrs = Symbols.layout_of(5, 4, alphabet=3, levels=np.arange(3.0)), noise(60).reshape(3, 60)
    batch, alone = (decode({"use": name, "model": Fixed()}, layout, x) for x in (llrs, llrs[2]))
    np.testing.assert_array_equal(batch.estimate.data[2], alone.estimate.data[0])
    np.testing.assert_array_equal(batch.feedback.data[2], alone.feedback.data[0])


@pytest.mark.parametrize("name", DECODERS)
@pytest.mark.parametrize(
    ("shape", "alphabet"), [((0,), 3), ((0, 2), 3), ((2, 0), 3), ((2, 3), 1), ((1,), 5), ((1, 1), 4), ((2, 2, 3), 4)]
)
def test_degenerate_streams_round_trip(name, shape, alphabet):
    source = Symbols.of(np.full(shape, alphabet - 1), alphabet=alphabet, levels=np.arange(alphabet))
    stages = ["meander", {"use": "flc", "decoder": {"use": name, "model": "ar1"}}]
    result = Chain.from_config({"stages": stages, "channel": {"use": "bsc", "p": 0}}).transmit(source)
    np.testing.assert_array_equal(result.estimate.data, source.data)


def test_a_variable_length_code_is_refused_with_the_cure():
    with pytest.raises(ConfigError, match=r"1 to 2 bits.*vlc_map"):
        decode("markov_1d", Symbols.layout_of(1, alphabet=3), noise(1), Codebook.from_strings(["0", "10", "11"]))


def test_a_large_joint_table_is_refused_with_its_memory():
    stages = [{"use": "flc", "decoder": {"use": "markov_2d", "model": "original", "joint": True}}]
    with pytest.raises(ConfigError, match="2,048 MiB"):
        Chain.from_config({"stages": stages}).transmit(Symbols.of([[0, 1], [2, 3]], alphabet=128))
