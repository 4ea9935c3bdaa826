import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp

import softbit as sb
from softbit import Bits, CheckMatrix, LLRs, ParityCheck
from softbit.plugins.decoders.parity_check.belief_propagation import MinSum, SumProduct

WIMAX = {"use": "ldpc", "alist": str(Path(__file__).parents[4] / "examples/ldpc/wimax-576-288.alist")}
TREE = np.array(
    [[1, 1, 0, 0, 1, 0, 0, 0], [0, 1, 1, 0, 0, 1, 0, 0], [0, 1, 0, 1, 0, 0, 1, 0], [0, 0, 0, 1, 0, 0, 0, 1]]
)


def decode(decoder, matrix, llrs, message=None, **more):
    """Decode whole words of a matrix, as a stranger's stage would describe them."""
    size = matrix.shape[1]
    message = size if message is None else message
    code = ParityCheck(matrix, message, np.arange(message), np.arange(size))
    plan = sb.StreamPlan(Bits.layout_of(message), Bits.layout_of(size), code)
    return decoder.decode(LLRs(llrs), replace(plan, prepared=decoder.prepare(plan, sb.Setup())), **more)


def check_by_check(matrix, llrs, iterations, answer):
    """The textbook algorithm in double precision."""
    rows, columns = matrix.ones()
    totals, messages = llrs.astype(np.float64), np.zeros((len(llrs), len(rows)))
    for _, check in itertools.product(range(iterations), range(matrix.shape[0])):
        edges = np.flatnonzero(rows == check)
        incoming = totals[:, columns[edges]] - messages[:, edges]
        for i, edge in enumerate(edges):
            messages[:, edge] = answer(np.delete(incoming, i, axis=1))
        totals[:, columns[edges]] = incoming + messages[:, edges]
    return totals


def tanh_rule(others):
    return 2 * np.arctanh(np.tanh(others / 2).prod(axis=1))


def least_rule(others):
    return np.sign(others).prod(axis=1) * np.maximum(0.75 * abs(others).min(axis=1) - 0.1, 0)


def chain(stage, **channel):
    return sb.Chain.from_config({"stages": [stage], "channel": channel})


def random_bits(frames, length):
    return Bits(np.random.default_rng(0).integers(2, size=(frames, length)))


@given(lifting=st.sampled_from([1, 3, 16, 17, 70]), frames=st.sampled_from([1, 2, 19]), seed=st.integers(0, 99))
def test_the_kernel_matches_the_textbook_algorithm(lifting, frames, seed):
    rng = np.random.default_rng(seed)
    columns = np.concatenate([rng.permutation(8)[:degree] for degree in (3, 6, 4)])
    matrix = CheckMatrix(3, 8, np.repeat([0, 1, 2], [3, 6, 4]), columns, rng.integers(lifting, size=13), lifting)
    llrs = rng.normal(1, 1.5, (frames, 8 * lifting)).astype(np.float32)
    fixed = {"iterations": 2, "early_stop": False}
    for decoder, rule in (
        (SumProduct(calibrate=False, **fixed), tanh_rule),
        (MinSum(scale=0.75, offset=0.1, precision="float32", **fixed), least_rule),
    ):
        expected = check_by_check(matrix, llrs, 2, rule)
        assert decode(decoder, matrix, llrs).estimate.data == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("spread", [1, 8])
def test_without_cycles_posteriors_and_extrinsic_values_match_enumeration(spread):
    rng = np.random.default_rng(1)
    llrs, prior = rng.normal(0, spread, (30, 8)), rng.normal(0, spread, (30, 4))
    words = np.array([word for word in itertools.product((0, 1), repeat=8) if not (TREE @ word % 2).any()])
    scores = -(llrs + np.pad(prior, ((0, 0), (0, 4)))) @ words.T
    exact = np.array([logsumexp(scores[:, bit == 0], 1) - logsumexp(scores[:, bit == 1], 1) for bit in words.T]).T
    decoder = SumProduct(iterations=5, early_stop=False)
    result = decode(decoder, CheckMatrix.from_dense(TREE), llrs, 4, prior=LLRs(prior), feedback=True)
    assert result.estimate.data == pytest.approx(exact[:, :4], abs=1e-3)
    assert result.extrinsic.data == pytest.approx(exact[:, :4] - prior, abs=1e-3)
    assert result.feedback.data == pytest.approx(exact - llrs, abs=1e-3)


def flooding(matrix, llrs, iterations=100):
    """Sum-product with all checks answering at once, as in most published curves. Return the decisions."""
    rows, columns = matrix.ones()
    by_row, by_column = (sparse.csr_array((np.ones(len(i)), (i, np.arange(len(i))))) for i in (rows, columns))
    totals, active = llrs.T.astype(np.float64), np.arange(len(llrs))
    messages = np.zeros((len(rows), len(llrs)))
    for _ in range(iterations):
        halves = np.tanh((totals[:, active][columns] - messages) / 2)
        signs = 1 - 2 * (by_row @ (halves < 0) % 2)
        products = signs * np.exp(by_row @ np.log(abs(halves)))
        messages = 2 * np.arctanh((products[rows] / halves).clip(-1 + 1e-12, 1 - 1e-12))
        totals[:, active] = llrs[active].T + by_column @ messages
        unsolved = (by_row @ (totals[:, active] < 0)[columns] % 2).any(axis=0)
        active, messages = active[unsolved], messages[:, unsolved]
    return totals.T < 0


def wimax_trials(ebn0_db, trials):
    (item,) = sb.Source.from_config({"use": "bits", "length": 288}).items()
    return sb.Simulation(chain(WIMAX, use="awgn", ebn0_db=ebn0_db), item).results(range(trials))


def frame_errors(result, decided):
    return int((decided != result.transmission.original.data).any(axis=1).sum())


@pytest.mark.parametrize(
    ("ebn0_db", "published", "trials"), [(1.5, 0.116, 1200), pytest.param(2.0, 1.72e-2, 12_000, marks=pytest.mark.slow)]
)
def test_wimax_flooding_gives_aff3cts_error_rate_and_layers_lose_no_more(ebn0_db, published, trials):
    matrix = sb.Stage.from_config(WIMAX).plan_stream(Bits.layout_of(288), sb.SideReader()).code.matrix
    theirs = ours = 0
    for result in wimax_trials(ebn0_db, trials):
        theirs += frame_errors(result, flooding(matrix, result.received.data)[:, :288])
        ours += frame_errors(result, result.estimate.data)
    assert theirs / trials == pytest.approx(published, rel=0.25)
    assert 0.6 * theirs < ours < 1.05 * theirs


@pytest.mark.parametrize(
    ("ebn0_db", "published", "trials"),
    [(2.0, 1.72e-2, 6000), pytest.param(2.5, 7.61e-4, 100_000, marks=pytest.mark.slow)],
)
def test_wimax_loses_no_more_frames_than_aff3ct_publishes(ebn0_db, published, trials):
    errors = sum(frame_errors(result, result.estimate.data) for result in wimax_trials(ebn0_db, trials))
    assert published / 3 < errors / trials < published


@pytest.mark.parametrize("decoder", ["sum_product", "min_sum"])
def test_a_frame_decodes_the_same_alone_as_in_a_batch(decoder):
    link = chain(WIMAX | {"decoder": decoder}, use="awgn", ebn0_db=1.5)
    result = link.transmit(random_bits(40, 288))
    assert 0 < result.score("fer") < 1
    receiver = link.receiver_for(Bits.layout_of(288))
    alone = [receiver.decode(result.received.take([frame])).estimate.data[0] for frame in range(40)]
    assert np.array_equal(alone, result.estimate.data)


@pytest.mark.parametrize("decoder", ["sum_product", "min_sum"])
@pytest.mark.parametrize("value", [10, np.inf, 1e-3])
def test_positive_llrs_give_zeros(decoder, value):
    receiver = chain({"use": "ldpc", "decoder": decoder}, use="bsc").receiver_for(Bits.layout_of(500))
    assert not receiver.decode(LLRs(np.full(receiver.length, value))).estimate.data.any()


@pytest.mark.parametrize("decoder", [SumProduct, MinSum])
def test_contradictory_certainties_stay_finite(decoder):
    llrs = np.random.default_rng(2).choice([-np.inf, 0, np.inf], (50, 8))
    result = decode(decoder(iterations=500, early_stop=False), CheckMatrix.from_dense(TREE), llrs, feedback=True)
    assert np.isfinite(result.estimate.data).all() and np.isfinite(result.feedback.data).all()


@pytest.mark.parametrize(("policy", "lost"), [("keep", []), ("erase", [1]), ("stop", [1, 2, 3])])
@pytest.mark.parametrize("damage", ["noise", "silence"])
def test_what_a_failed_block_costs(policy, lost, damage):
    link = chain({"use": "ldpc", "block": 1000, "decoder": {"use": "sum_product", "on_failure": policy}}, use="bsc")
    source = random_bits(2, 2000)
    result = link.transmit(source)
    llrs = result.received.data.copy()
    llrs[0, 1000:2000] = np.random.default_rng(3).normal(0, 4, 1000) if damage == "noise" else 0
    reception = link.receiver_for(source).decode(LLRs(llrs))
    marked = np.zeros((2, 4, 500), bool)
    marked[0, lost] = True
    marked[0, 1] |= damage == "silence"  # no guess is better than another
    estimate = reception.estimate
    assert np.array_equal(np.zeros_like(marked) if estimate.lost is None else estimate.lost.reshape(2, 4, 500), marked)
    marked[0, 1] = True
    assert not (estimate.data != source.data)[~marked.reshape(2, -1)].any()


@pytest.mark.parametrize("code", ["ldpc", "nr_ldpc"])
def test_priors_help_below_the_threshold(code):
    source, stage = random_bits(4, 2000), sb.Stage.from_config(code)
    received = chain(stage, use="awgn", ebn0_db=-0.5).transmit(source).received
    plan = stage.plan_stream(source.layout(), sb.SideReader())
    plan = replace(plan, prepared=stage.decoder.prepare(plan, sb.Setup()))
    prior = LLRs((1 - 2.0 * source.data) * 2 + np.random.default_rng(4).normal(0, 2, source.data.shape))
    assert ((stage.decoder.decode(received, plan).estimate.data < 0) != source.data).mean() > 0.05
    assert np.array_equal(stage.decoder.decode(received, plan, prior).estimate.data < 0, source.data)
