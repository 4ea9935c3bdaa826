import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.studies import Study, bjontegaard_saving

RATES = np.array([1 / 48, 1 / 24, 1 / 16, 1 / 12])


@pytest.mark.parametrize("interpolation", ["pchip", "cubic"])
def test_straight_lines_in_the_logarithm_have_a_closed_form(interpolation):
    """With q = a + b ln R, the mean of ln R over the common qualities is its value at their middle."""
    mine, theirs = 45 + 4 * np.log(RATES), 42 + 3.5 * np.log(RATES)
    middle = (max(mine[0], theirs[0]) + min(mine[-1], theirs[-1])) / 2
    expected = 1 - np.exp((middle - 45) / 4 - (middle - 42) / 3.5)
    assert bjontegaard_saving(RATES, mine, RATES, theirs, interpolation) == pytest.approx(expected)


@given(st.lists(st.floats(0.1, 3), min_size=2, max_size=8), st.floats(0.2, 5), st.randoms())
def test_a_curve_at_a_fixed_share_of_the_rate_saves_the_rest_in_any_order(steps, share, random):
    rates, values = np.cumsum(steps[::-1]), np.cumsum(steps)
    order = random.sample(range(len(steps)), len(steps))
    assert bjontegaard_saving(share * rates[order], values[order], rates, values) == pytest.approx(1 - share, abs=1e-9)


def test_a_point_that_a_cheaper_one_beats_is_left_out():
    assert bjontegaard_saving([1, 2, 3, 4], [30, 33, 14, 36], [1, 2, 4], [30, 33, 36]) == 0


@pytest.mark.parametrize(
    ("rates", "values", "message"),
    [
        ([1, 2], [10, 20], "in common"),
        ([1], [31], "two points"),
        ([0, 1], [30, 33], "positive"),
        ([1, 2], [30], "as many"),
        ([1, 2], [30, np.nan], "finite"),
    ],
)
def test_curves_that_cannot_be_compared_are_refused(rates, values, message):
    with pytest.raises(sb.InputError, match=message):
        bjontegaard_saving(rates, values, [1, 2], [30, 33])


def test_a_study_compares_the_rates_that_were_sent(no_figures, tmp_path):
    plain = [{"use": "quantizer", "kind": "lloyd_max"}, "flc"]
    chains = {"plain": {"stages": plain}, "tripled": {"stages": [*plain, "repetition"]}}
    keys = {"source": {"use": "gauss_markov", "length": 4000}, "metrics": ["snr", "mse"], "trials": 1, "chains": chains}
    results = Study(keys, sweep={"stages.quantizer.bits": [2, 3, 4]}, baseline="tripled").run(
        tmp_path, workers=1, progress=False
    )
    saving = results.bandwidth_saving("plain", "tripled")
    assert saving == pytest.approx(2 / 3, abs=0.01) and results.bandwidth_saving(
        "plain", "tripled", "mse"
    ) == pytest.approx(saving, abs=0.01)
    assert results.bandwidth_saving("tripled", "plain") == pytest.approx(1 - 1 / (1 - saving))
    assert f"| plain | {saving:.1%} |" in (tmp_path / "tables/bjontegaard.md").read_text()
    with pytest.raises(sb.ConfigError, match="needs a sweep of the rate"):
        Study(keys).with_overrides({"stages.quantizer.bits": 2}).run(workers=1, progress=False).bandwidth_saving(
            "plain", "tripled"
        )
