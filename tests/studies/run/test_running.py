import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import softbit as sb
from softbit.studies import Results, Study
from softbit.studies.store.database import exclusive

pytestmark = pytest.mark.usefixtures("no_figures")

STORED = Path(__file__).parents[1]
BITS = {"source": {"use": "bits", "length": 16}, "metrics": ["ber", "fer"], "chains": {"plain": {}}}


def scores(study, chain, point, item, metric="psnr", trials=12):
    """Each trial's score, from the core alone."""
    at = study.points[point]
    simulation = sb.Simulation(at.chains[chain], list(at.conditions.source.items())[item], 0, at.values)
    return simulation.scores(range(trials), [study.metrics[metric]])[0].totals


def test_values_are_those_of_the_trials_for_each_image_and_over_the_set(lab):
    results, study = lab.run(), lab.study()
    means = [scores(study, "coarse", 1, item).mean() for item in (0, 1)]
    table = results.to_pandas().query("chain == 'coarse' and `channel.p` == 0.1 and metric == 'psnr'")
    assert list(table.source) == ["a.png", "b.png"] and list(table.value) == pytest.approx(means)
    assert results.cell("coarse", "psnr", 1).estimate.value == pytest.approx(np.mean(means))
    assert results.cell("coarse", "psnr", 1).trials == 24


def test_results_csv_has_a_row_for_each_chain_item_point_and_metric(lab):
    lab.run("out")
    head, *rows = (lab.folder / "out/results.csv").read_text().splitlines()
    assert head == "chain,source,channel.p,metric,value,ci_low,ci_high,trials,oracle"
    assert len(rows) == 16 and rows[1].startswith("fine,a.png,0.01,bpp,8.0") and rows[1].endswith(",12,false")


def test_differences_use_the_shared_noise(lab):
    chains = {"eight": {"stages": ["pixels"]}, "louder": {"stages": ["pixels"], "channel": {"p": 0.102}}}
    results = lab.run(sweep={}, chains=chains, trials=30)
    gap = results.difference("eight", "louder", source="a.png")
    assert gap.low > 0 and gap.width < results.cell("eight", "psnr", 0, "a.png").estimate.width / 2
    assert results.rows("differences")[0].items() >= {"chain": "louder", "versus": "eight"}.items()
    with pytest.raises(sb.ConfigError, match="Did you mean 'eight'"):
        results.difference("eigth", "louder")


def test_an_item_is_encoded_once_for_all_points_chunks_and_pictures(lab, monkeypatch):
    monkeypatch.setattr("softbit.studies.run.workers.pools.Pool.job_seconds", 0.0)
    lab.run(trials=100, sweep={"channel.p": [0.01, 0.02, 0.05, 0.1, 0.2]})
    assert len(lab.events("encode")) == 2 * 2


def test_running_again_does_only_what_is_missing(lab):
    keys = {"pictures": 0, "sweep": {"channel.p": [0.01]}, "chains": {"fine": {"stages": ["pixels"]}}}
    changes = [
        ({}, 24),
        ({}, 0),
        ({"trials": 20}, 16),
        ({"sweep": {"channel.p": [0.1, "0.010"]}}, 40),
        ({"chains": {"renamed": {"stages": [{"use": "PIXELS", "bits": 8}]}}}, 0),
        ({"chains": {"fine": {"stages": ["pixels"]}, "new": {"stages": [{"use": "pixels", "bits": 2}]}}}, 80),
        ({"metrics": ["psnr"], "trials": 5}, 0),
        ({"metrics": ["psnr", "mse"], "trials": 25}, 200),
    ]
    for change, missing in changes:
        lab.run("out", **(keys := keys | change))
        assert lab.trials_run() == missing, change
    lab.run("afresh", **keys)
    assert (lab.folder / "out/results.csv").read_bytes() == (lab.folder / "afresh/results.csv").read_bytes()


@pytest.mark.parametrize("change", ["seed", "config", "content", "code"])
def test_a_change_neither_mixes_with_old_results_nor_destroys_them(lab, change):
    before = lab.run("out", pictures=0).rows()
    originals = {file: file.read_bytes() for file in (lab.folder / "probes.py", lab.folder / "photos/a.png")}
    keys = {"seed": {"seed": 5}, "config": {"channel": {"use": "probe", "raises_at": 9}}}.get(change, {})
    if change == "content":
        Image.new("L", (32, 24), 9).save(lab.folder / "photos/a.png")
    if change == "code":
        (lab.folder / "probes.py").write_text(
            (lab.folder / "probes.py").read_text().replace("< self.p", "< self.p / 2")
        )
    lab.trials_run()
    changed = lab.run("out", pictures=0, **keys).rows()
    assert lab.trials_run() == (48 if change == "content" else 96)
    assert changed == lab.run(**keys).rows()
    assert Results.load(lab.folder / "out", run=1).rows() == before
    for file, content in originals.items():
        file.write_bytes(content)
    lab.trials_run()
    assert lab.run("out", pictures=0).rows() == before and lab.trials_run() == 0


def test_a_run_says_whose_changed_code_makes_it_start_again(lab, capsys):
    for edit, told in (("", False), ("", False), ("# edited\n", True)):
        (lab.folder / "probes.py").write_text((lab.folder / "probes.py").read_text() + edit)
        lab.study(trials=2).run(lab.folder / "out", workers=1)
        assert ("probes.py has changed since run 2" in capsys.readouterr().err) == told


def test_a_class_from_a_script_is_run_again_when_its_code_changes(tmp_path):
    def rate(source):
        scope = {"sb": sb, "__name__": "__main__"}
        exec(f"class Mine(sb.Channel):\n name = 'mine'\n def transmit(self, sent, noise): return {source}", scope)
        results = Study(BITS, channel=scope["Mine"](), trials=4).run(tmp_path, workers=1, progress=False)
        return results.cell("plain", "ber").estimate.value, results.manifest.cases[0].key

    same, flipped = rate("sent"), rate("sb.Bits(sent.data ^ 1)")
    assert (same[0], flipped[0]) == (0, 1) and rate("sent") == same


@pytest.mark.parametrize(
    ("setting", "reading"),
    [
        ("SET = {'flip': %d}", "SET['flip']"),
        ("SET = [[%d]]", "SET[0][0]"),
        ("SET = {%d}", "max(SET)"),
        ("import types; SET = types.SimpleNamespace(flip=%d)", "SET.flip"),
        ("class Set: pass\nSET = Set(); SET.flip = %d", "SET.flip"),
        ("import functools; flip = functools.partial(abs, %d)", "flip()"),
        ("import scipy.stats; SET = scipy.stats.norm(%d); SET.random_state = data", "int(SET.mean())"),
        ("import types; SET = types.SimpleNamespace(flip=%d, shape=lambda: 0)", "SET.flip"),
        ("import threading, types; SET = types.SimpleNamespace(flip=%d, lock=threading.Lock())", "SET.flip"),
        ("SET = [(1, 11), (11, 1)][%d]", "SET[0] // 11"),
        ("class Base(sb.Channel): _flip = %d\nChannel = Base", "self._flip"),
        ("def flip(*, bit=%d): return bit", "flip()"),
    ],
)
def test_a_class_from_a_script_is_run_again_when_a_value_that_it_uses_changes(tmp_path, setting, reading):
    def rate(flip, data):
        # `data` is named like an attribute that the class reads, but is no part of it.
        scope = {"sb": sb, "Channel": sb.Channel, "__name__": "__main__", "data": data}
        method = f"def transmit(self, sent, noise): return sb.Bits(sent.data ^ {reading})"
        exec(f"{setting % flip}\nclass Mine(Channel):\n name = 'mine'\n {method}", scope)
        results = Study(BITS, channel=scope["Mine"](), trials=4).run(workers=1, progress=False)
        return results.cell("plain", "ber").estimate.value, results.manifest.cases[0].key

    same, flipped = rate(0, 1), rate(1, 1)
    assert (same[0], flipped[0]) == (0, 1) and same[1] != flipped[1] and rate(0, 2) == same


@pytest.mark.parametrize("stop", [{"errors": 50}, {"width": 0.004}, {"relative_width": 0.3, "metric": "fer"}])
def test_a_point_stops_at_the_first_count_that_meets_the_condition(lab, monkeypatch, stop):
    def met(results):
        frames, bits = results.cell("plain", "fer"), results.cell("plain", "ber").estimate
        if "errors" in stop:
            return round(frames.estimate.value * frames.trials) >= 50
        return bits.width <= 0.004 if "width" in stop else frames.estimate.width <= 0.3 * frames.estimate.value

    keys = BITS | {"sweep": {"channel.p": [0.01]}}
    results = lab.run("out", **keys, trials=1e9, stop=stop)
    counts = [32]
    while counts[-1] < results.cell("plain", "ber").trials:
        counts.append(counts[-1] + counts[-1] // 4)
    assert met(results) and not any(met(lab.run("out", **keys, trials=count)) for count in counts[:-1])
    unstopped = lab.run(**keys, trials=counts[-1]).rows()
    assert unstopped == [{column: row[column] for column in unstopped[0]} for row in results.rows()]
    lab.run("out", **keys, trials=5000)
    assert lab.run("out", **keys, trials=1e9, stop=stop).rows() == results.rows()


def test_a_point_without_errors_runs_to_its_limit(lab):
    results = lab.run(**BITS, sweep={"channel.p": [0]}, trials=300, stop={"errors": 5, "relative_width": 0.1})
    assert results.cell("plain", "fer").trials == 300


def test_results_do_not_depend_on_chunks_or_blocks(lab, monkeypatch):
    monkeypatch.setattr("softbit.studies.store.database.BLOCK", 50)
    found = []
    for most in (50, 7):
        monkeypatch.setattr("softbit.studies.run.tasks.BLOCK", most)
        found.append(lab.run(trials=130, metrics=["psnr", "snr"]))
    assert found[0].rows() == found[1].rows() and found[0].rows("differences") == found[1].rows("differences")
    expected = scores(lab.study(), "fine", 0, 0, trials=130).mean()
    assert found[1].cell("fine", "psnr", 0, "a.png").estimate.value == pytest.approx(expected)


def test_images_past_the_memory_limit_are_read_again(lab, monkeypatch):
    expected = lab.run().rows()
    monkeypatch.setattr("softbit.studies.run.inputs._KEPT_BYTES", 0)
    assert lab.run().rows() == expected


def test_an_exception_fails_its_own_point_and_is_tried_again(lab):
    keys = {"channel": {"use": "probe", "raises_at": 0.01}}
    results = lab.run("out", **keys)
    assert {case.point for case in results.failures} == {0} and {row["channel.p"] for row in results.rows()} == {0.1}
    text = (lab.folder / "out/failures.txt").read_text()
    assert "fine on a.png at channel.p = 0.01" in text and 'raise RuntimeError("the probe' in text
    assert "failed" in str(results) and "the probe &lt;b&gt;broke" in (lab.folder / "out/report.html").read_text()
    assert len(lab.run("out", **keys).failures) == 4
    lab.run("out")
    assert not (lab.folder / "out/failures.txt").exists()


def test_an_exception_in_a_metrics_finish_fails_only_its_point(lab):
    (lab.folder / "probes.py").write_text((lab.folder / "probes.py").read_text().replace("mean**0.5", "1 / mean"))
    keys = {"chains": {"fine": {"stages": ["pixels"]}}, "sweep": {"channel.p": [0, 0.1]}, "trials": 40}
    results = lab.run("out", metrics=["root_error"], stop={"width": 1e-9}, **keys)
    assert ["ZeroDivisionError" in case.failure for case in results.failures] == [True, True]
    assert [row["channel.p"] for row in results.rows()] == [0.1, 0.1]


def test_a_chain_that_cannot_encode_stops_the_run_at_once(lab):
    chains = {"fine": {"stages": ["pixels"]}, "wrong": {"stages": [{"use": "pixels", "fills_budget": True}]}}
    with pytest.raises(sb.ConfigError, match=r"chains\.wrong: pixels: This stage fills a budget"):
        lab.run(chains=chains, trials=10**6)
    assert lab.trials_run() < 10**5


def test_an_unreadable_image_stops_the_run_before_anything_is_made(lab):
    (lab.folder / "photos/z.png").write_bytes(b"no picture")
    with pytest.raises(sb.InputError, match=r"z\.png"):
        lab.run("out")
    assert not (lab.folder / "out").exists()


@pytest.mark.parametrize("remembered", [True, False])
def test_the_median_and_the_worst_trial_are_pictured(lab, monkeypatch, remembered):
    monkeypatch.setattr("softbit.studies.run.workers.worker._RECENT_BYTES", remembered << 20)
    lab.run("out", trials=11)
    assert lab.trials_run() == 8 * (11 if remembered else 13)
    for metrics in (["psnr"], ["bpp", "psnr_of_mse"], ["mse"]):
        lab.run("out", metrics=metrics, trials=11)
        ranked = np.sort(scores(lab.study(), "fine", 1, 1, trials=11))
        original = np.asarray(Image.open(lab.folder / "photos/b.png"), float)
        for role, expected in (("worst", ranked[0]), ("median", ranked[5])):
            picture = np.asarray(Image.open(lab.folder / f"out/pictures/b.png/channel.p=0.1/fine.{role}.png"))
            assert 10 * np.log10(255**2 / np.mean((picture - original) ** 2)) == pytest.approx(expected)


def test_files_of_an_earlier_run_go_and_the_users_own_stay(lab):
    (lab.folder / "out").mkdir()
    (lab.folder / "out/results.csv").write_text("mine")
    with pytest.warns(sb.SoftbitWarning, match=r"kept as results\.old1\.csv"):
        lab.run("out")
    (mine := lab.folder / "out/pictures/a.png/channel.p=0.01/mine.png").write_text("mine")
    lab.run("out", sweep={"channel.p": [0.1]}, metrics=["psnr"])
    assert list((lab.folder / "out").glob("pictures/*/channel.p=0.01/*")) == [mine]
    assert not (lab.folder / "out/figures/bpp.png").exists()
    assert [file.read_text() for file in (lab.folder / "out").rglob("*.old*")] == ["mine"]


def test_a_second_run_on_a_busy_folder_is_told_so(lab):
    with exclusive(lab.folder / "out"), pytest.raises(sb.SoftbitError, match="Another run is using"):
        lab.run("out")
    assert lab.run("out").run == 1


def test_envelopes_pick_the_best_member_for_each_item_and_point(lab):
    envelopes = {"best": {"chains": ["*"]}, "sharp": {"chains": ["fine", "coarse"], "by": "psnr"}}
    chains = {"fine": {"stages": ["pixels"]}, "coarse": {"stages": [{"use": "pixels", "bits": 3}], "channel": {"p": 0}}}
    chains["coarse"]["fixed"] = ["channel.p"]
    results = lab.run(envelopes=envelopes, chains=chains, sweep={"channel.p": [0, 0.1]})
    table = results.to_pandas().pivot_table("value", ["metric", "source", "channel.p"], "chain")
    assert list(table.loc["psnr"].best) == list(table.loc["psnr"][["fine", "coarse"]].max(axis=1))
    assert list(table.loc["bpp"].best.round()) == [3] * 4 and list(table.loc["bpp"].sharp.round()) == [8, 3] * 2
    assert results.curves == ["best", "sharp"] and "[coarse]" in str(results)


def test_the_report_warns_of_different_rates_and_only_then(lab):
    assert (
        "different rates" in str(lab.run("out")) and "different rates" in (lab.folder / "out/report.html").read_text()
    )
    assert "different rates" not in str(lab.run(chains={"a": {"stages": ["pixels"]}, "b": {"stages": ["pixels"]}}))


def test_stored_results_need_no_plugin_and_run_no_code(lab):
    results = lab.run("out", metrics=["root_error"])
    (lab.folder / "probes.py").unlink()
    loaded = Results.load(lab.folder / "out")
    assert loaded.rows() == results.rows() and loaded.rows("differences") == results.rows("differences")


def test_the_store_holds_what_is_needed_to_repeat_the_run(lab, tmp_path):
    rows = Study.load(lab.file(), ["seed=4"], chains=["fine"], allow_code=True).run(tmp_path / "out", workers=1).rows()
    manifest = Results.load(tmp_path / "out").manifest
    (again := tmp_path / "again").mkdir()
    (tmp_path / "photos").rename(again / "photos")
    for name, text in {"study.json": manifest.origin["text"], **manifest.origin["code"]}.items():
        (again / name).write_text(text)
    study = Study.load(
        again / "study.json", manifest.origin["overrides"], chains=manifest.origin["chains"], allow_code=True
    )
    assert study.run(workers=1).rows() == rows
    assert {"softbit", "probes.py", "numpy", "Python"} <= set(manifest.versions) and len(manifest.inputs) == 2


def test_a_store_of_format_1_is_still_read(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as db:
        db.executescript((STORED / "store-1.sql").read_text())
    results = Results.load(tmp_path)
    results.write()
    expected = (STORED / "store-1.csv").read_text().splitlines()
    for line, wanted in zip((tmp_path / "results.csv").read_text().splitlines()[1:], expected[1:], strict=True):
        (*names, value, low, high, trials, oracle), wanted = line.split(","), wanted.split(",")
        assert [*names, trials, oracle] == wanted[:4] + wanted[7:]
        assert [float(value), float(low), float(high)] == pytest.approx(list(map(float, wanted[4:7])))
    assert len(list(tmp_path.glob("pictures/*/*/*.png"))) == 4
    assert Study(BITS, trials=3).run(tmp_path, workers=1).run == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 2", "from a later softbit"),
        ("PRAGMA application_id = 7", "not a store of softbit"),
        ("UPDATE scores SET totals = x'00'", "is damaged"),
        ("DELETE FROM scores", "is damaged"),
        ("UPDATE runs SET manifest = '{}'", "is damaged"),
        ("DROP TABLE scores", "is damaged"),
        (None, "is damaged"),
    ],
)
def test_a_store_that_cannot_be_read_gets_one_message_and_is_left_alone(lab, damage, message):
    lab.run("out", **BITS)
    file = lab.folder / "out/store.sqlite"
    with closing(sqlite3.connect(file)) as db:
        db.executescript(damage) if damage else file.write_text("some notes " * 50)
    before = file.read_bytes()
    with pytest.raises(sb.SoftbitError, match=message):
        Results.load(file.parent)
    assert file.read_bytes() == before


def test_wrong_folders_and_options_are_refused(lab):
    with pytest.raises(sb.SoftbitError, match="a file has that name"):
        lab.run("probes.py")
    with pytest.raises(sb.SoftbitError, match="holds no results"):
        Results.load(lab.folder)
    with pytest.raises(sb.SoftbitError, match="numbered from 1 to 1"):
        Results.load(lab.run("out").store.folder, run=3)
    with pytest.raises(sb.ConfigError, match="not both"):
        lab.study().run(workers=2, scheduler=object())
    with pytest.raises(sb.ConfigError, match="from 1 to"):
        lab.study().run(workers=0)


@pytest.mark.parametrize("call", ["beside.flip()", "flip()"])
def test_a_class_from_a_script_is_run_again_when_a_module_beside_it_changes(tmp_path, monkeypatch, call):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def key(flip):
        (tmp_path / "beside.py").write_text(f"FLIP = {flip}\ndef flip(): return FLIP")
        scope = {"sb": sb, "__name__": "__main__"}
        method = f"def transmit(self, sent, noise): return sb.Bits(sent.data ^ {call})"
        exec(f"import beside\nfrom beside import flip\nclass Mine(sb.Channel):\n name = 'mine'\n {method}", scope)
        results = Study(BITS, channel=scope["Mine"](), trials=1).run(workers=1, progress=False)
        del sys.modules["beside"]
        return results.manifest.cases[0].key

    assert key(0) == key(0) != key(1)


@pytest.mark.parametrize("chain", ["a", "b"])
def test_a_key_set_for_one_chain_leaves_the_sweep_s_points_alone(chain):
    keys = BITS | {"channel": "bsc", "sweep": {"channel.p": [0, 0.5]}, "chains": {"a": {}, "b": {}}, "trials": 4}
    results = Study(keys).with_overrides({f"chains.{chain}.channel.p": 0.4}).run(workers=1, progress=False)
    noisy = {(row["chain"], row["channel.p"]): row["value"] > 0 for row in results.rows() if row["metric"] == "ber"}
    assert noisy == {(name, p): name == chain or p > 0 for name in "ab" for p in (0, 0.5)}


@pytest.mark.parametrize("names", [("plane", "ber"), ("plain", "BER"), ("plain", "ber", 5), ("plain", "ber", 0, "bit")])
def test_a_cell_that_the_study_lacks_is_refused(names):
    with pytest.raises(sb.ConfigError):
        Study(BITS, trials=1).run(workers=1, progress=False).cell(*names)
