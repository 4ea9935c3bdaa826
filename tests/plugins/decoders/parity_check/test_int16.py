"""Messages in `int16` against those in `float32`, which are checked against the textbook algorithm."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit import Bits, CheckMatrix, LLRs, ParityCheck

WIMAX = {"use": "ldpc", "matrix": "wimax-576-1/2"}
each_rule = pytest.mark.parametrize("rule", ["sum_product", "min_sum"])


def link(stage, ebn0_db, **decoder):
    return sb.Chain(stages=[stage | {"decoder": decoder}], channel={"use": "awgn", "ebn0_db": ebn0_db})


def random_bits(frames, length):
    return Bits(sb.Randomness(0, range(frames)).bits(length))


def decode(code, llrs, prior=None, **keys):
    decoder = sb.SoftDecoder.from_config(keys)
    plan = sb.StreamPlan(Bits.layout_of(code.length), Bits.layout_of(llrs.shape[1]), code)
    return decoder.decode(LLRs(llrs), replace(plan, prepared=decoder.prepare(plan, sb.Setup())), prior, feedback=True)


@given(lifting=st.sampled_from([1, 3, 31, 32, 33, 300]), frames=st.sampled_from([1, 2, 37]), seed=st.integers(0, 99))
def test_every_output_is_near_that_of_floats(lifting, frames, seed):
    rng = np.random.default_rng(seed)
    columns = np.concatenate([rng.permutation(8)[:degree] for degree in (3, 7, 2, 5)])
    shifts = rng.integers(lifting, size=17)
    matrix = CheckMatrix(4, 8, np.repeat(np.arange(4), [3, 7, 2, 5]), columns, shifts, lifting)
    code = ParityCheck(matrix, 4 * lifting, np.arange(4 * lifting), np.arange(8 * lifting))
    llrs, prior = rng.normal(1, 1.5, (frames, 8 * lifting)), LLRs(rng.normal(0, 1, (frames, 4 * lifting)))
    # Sum-product's rule is itself approximate; min-sum differs by rounding alone.
    for keys, gap in (({"use": "sum_product", "calibrate": False}, 0.15), ({"use": "min_sum", "offset": 0.1}, 0.03)):
        narrow, floats = (
            decode(code, llrs, prior, iterations=2, early_stop=False, precision=precision, **keys)
            for precision in ("int16", "float32")
        )
        for output in ("estimate", "extrinsic", "feedback"):
            errors = abs(getattr(narrow, output).data - getattr(floats, output).data)
            assert errors.mean() < gap * (1 + 5 / np.sqrt(errors.size))


@each_rule
@pytest.mark.parametrize(
    ("stage", "length", "ebn0_db"),
    [(WIMAX, 288, 1.6), ({"use": "nr_ldpc", "rate": "1/5"}, 400, 0.3), ({"use": "nr_ldpc", "rate": "8/9"}, 1000, 3.8)],
)
def test_they_cost_under_a_twentieth_of_a_decibel(stage, length, ebn0_db, rule):
    source = random_bits(500, length)
    narrow = link(stage, ebn0_db + 0.05, use=rule, iterations=20, precision="int16").transmit(source).score("fer")
    floats = link(stage, ebn0_db, use=rule, iterations=20, precision="float32").transmit(source).score("fer")
    assert 0.01 < narrow <= floats


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "ebn0_db"), [("sum_product", 3.1), ("min_sum", 3.3)])
def test_no_floor_shows_above_1e_4(rule, ebn0_db):
    (item,) = sb.Source.from_config({"use": "bits", "length": 288}).items()
    simulation = sb.Simulation(link(WIMAX, ebn0_db, use=rule, precision="int16"), item)
    assert simulation.scores(range(300_000), [sb.Metric.from_config("fer")])[0].totals.sum() < 10


@each_rule
def test_a_frame_decodes_the_same_alone_as_in_a_batch(rule):
    chain, source = link(WIMAX, 1.5, use=rule, precision="int16"), random_bits(60, 288)
    llrs = chain.transmit(source).received.data * np.resize([1, 1e-3, 1, 40, 1], (60, 1))
    coder = sb.Coder(chain.stages)
    batch = coder.decode(llrs, soft=True)
    assert 0 < ((batch < 0) != source.data).any(axis=1).mean() < 0.5
    assert np.array_equal([coder.decode(frame, soft=True) for frame in llrs], batch)


@pytest.mark.parametrize("lifting", [1, 3, 8, 24, 27, 32, 33, 48, 81, 96, 127])
def test_the_number_of_slots_changes_nothing(lifting):
    """The words of a batch share vectors in ones, twos, fours, eights or otherwise, each moved in its own way."""
    rng = np.random.default_rng(lifting)
    matrix = CheckMatrix.from_base(rng.integers(-lifting // 3, lifting, (4, 8)), lifting)
    code = ParityCheck(matrix, 4 * lifting, np.arange(4 * lifting), np.arange(8 * lifting))
    llrs, keys = rng.normal(3, 2.5, (40, 8 * lifting)), {"use": "min_sum", "offset": 0.1, "iterations": 9}
    alone = np.concatenate([decode(code, frame[None], **keys).feedback.data for frame in llrs])
    for frames in (2, 3, 4, 8, 40):
        assert np.array_equal(decode(code, llrs[:frames], **keys).feedback.data, alone[:frames])


@each_rule
@pytest.mark.parametrize("certain", [30, 1e6, np.inf])
def test_bits_that_are_known_do_not_drown_the_others(rule, certain):
    """Pilots, and the shortened bits of another program, come with very large LLRs."""
    source = random_bits(300, 288)
    result = link(WIMAX, -0.3, use=rule).transmit(source)
    llrs = result.received.data.copy()
    llrs[:, :120] = np.where(source.data[:, :120], -certain, certain)
    narrow, floats = (
        (sb.Coder(WIMAX | {"decoder": {"use": rule, "precision": precision}}).decode(llrs) != source.data).any(1).sum()
        for precision in ("int16", "float32")
    )
    assert floats < 150 and narrow <= 1.15 * floats + 2


@each_rule
def test_totals_that_saturate_keep_their_signs(rule):
    source = random_bits(20, 2000)
    keys = {"use": rule, "precision": "int16", "iterations": 200, "early_stop": False}
    assert link({"use": "nr_ldpc", "rate": "1/5"}, 4, **keys).transmit(source).score("fer") == 0
