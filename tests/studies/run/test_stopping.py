"""What `stop` may conclude from trials, and what it says when they run out."""

import math

import numpy as np
import pytest

import softbit as sb
from softbit.studies import Results, Study

pytestmark = pytest.mark.usefixtures("no_figures")

FRAMES = {"source": {"use": "bits", "length": 100}, "metrics": ["fer", "ber"], "chains": {"plain": {}}}


class Wrong(sb.Metric):
    """The number of wrong bits, as a plain mean."""

    name = "wrong"

    def measure(self, outcome):
        return sb.Score.of((outcome.original.rows != outcome.estimate.rows).sum(axis=1))


class RareOutage(sb.Channel):
    """A stranger's channel, which says nothing of its memory."""

    name = "rare_outage"
    share: float = 0.03

    def transmit(self, sent, noise):
        return sb.Bits(sent.data ^ (noise.uniform(1) < self.share))


def run(out=None, **keys):
    with sb.collected_notices() as notices:
        return Study(FRAMES | keys).run(out, workers=1, progress=False), notices


@pytest.mark.parametrize(
    ("channel", "trials"),
    [
        ({"use": "bsc", "p": 0}, 3),
        ({"use": "qam", "esn0_db": 90}, 3),
        ({"use": "rayleigh", "esn0_db": 90}, 3),
        ({"use": "rayleigh", "esn0_db": 90, "block": 50}, 60),
        ({"use": "rayleigh", "esn0_db": 90, "block": "frame"}, 60),
        ({"use": "packet_loss", "p": 1e-9}, 60),
        (RareOutage(share=0), 60),
    ],
)
def test_equal_trials_stop_a_point_only_if_a_frame_meets_many_states(channel, trials):
    results, notices = run(channel=channel, metrics=[Wrong()], trials=60, stop={"width": 0.01, "min_trials": 3})
    cell = results.cell("plain", "wrong")
    assert (cell.estimate.width, cell.trials, cell.short) == (0, trials, trials == 60)
    assert any("ended alike" in notice for notice in notices) == cell.short


def test_a_rare_outage_is_found_where_the_first_trials_are_lucky():
    keys = {"channel": RareOutage(), "metrics": [Wrong()], "sweep": {"seed": list(range(8))}}
    lucky, _ = run(**keys, trials=3)
    assert sum(row["value"] == 0 for row in lucky.rows()) >= 5
    results, _ = run(**keys, stop={"width": 2, "min_trials": 3})
    assert np.mean([row["value"] for row in results.rows()]) == pytest.approx(3, rel=0.2)
    assert all(row["value"] > 0 for row in results.rows())


def test_a_target_of_errors_is_met_though_no_trials_are_given(tmp_path):
    results, notices = run(tmp_path, channel={"use": "bsc", "p": 0.0002}, stop={"errors": 100})
    frames, bits = results.rows()
    assert 100 <= frames["errors"] == round(frames["value"] * frames["trials"]) < 150 and not notices
    assert bits["errors"] == round(bits["value"] * 100 * bits["trials"]) >= frames["errors"]
    assert frames["ci_low"] < 1 - 0.9998**100 < frames["ci_high"]
    head, row, _ = (tmp_path / "results.csv").read_text().splitlines()
    assert head.endswith(",oracle,errors,short") and row.endswith(f",{frames['errors']},false")


def test_the_ceiling_suits_the_source_and_yields_to_trials():
    def most(*overrides, **keys):
        return Study(keys, chains={"a": {}}, metrics="ser").with_overrides(overrides).points[0].conditions.trials

    stop = {"errors": 100}
    assert (
        most(source="bits") == 100
        and most(source="bits", stop=stop) == 10**6
        and most(source="bits", stop={"errors": 10**5}) == 10**7
    )
    assert most("trials=100", source="bits", stop=stop) == most(source="bits", stop=stop, trials=100) == 100


def test_a_point_short_of_its_target_is_told_and_marked_everywhere(tmp_path, monkeypatch):
    keys = {"channel": "bsc", "sweep": {"channel.p": [0.0002, 0.1]}, "stop": {"errors": 50}, "trials": 300}
    _, [notice] = run(tmp_path, **keys)
    results = Results.load(tmp_path)
    few, many = (results.cell("plain", "fer", point) for point in (0, 1))
    assert (few.short, many.short) == (True, False) and f"at channel.p = 0.0002 has {few.errors} of 50 errors" in notice
    assert [row["short"] for row in results.rows("summary")] == [True, True, False, False]
    assert notice in str(results) and str(results).count("*") == 3  # fer, ber, and the note
    assert "* short" in (tmp_path / "report.html").read_text() and "${*} &" in results.to_latex()
    monkeypatch.undo()
    drawn = results.figure("fer")
    assert [text.xy for text in drawn.axes[0].texts] == [(0.0002, few.estimate.value)]
    assert not run(tmp_path, **keys | {"trials": 10**5})[0].cell("plain", "fer").short


def test_a_study_without_a_target_of_errors_keeps_its_columns():
    results, _ = run(channel="bsc", stop={"width": 1e-9}, trials=40)
    assert results.columns()[-1] == "oracle" and results.cell("plain", "fer").short
    assert not math.isnan(results.cell("plain", "fer").errors)
