"""Keeping trials when the code that ran them has changed."""

import pytest

import softbit as sb
from softbit.studies import Results
from softbit.studies.run import versions

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def upgrade(monkeypatch):
    installed = versions.installed

    def to(number):
        def version(package, module):
            return f"{number}, code 0" if package == "softbit" else installed(package, module)

        monkeypatch.setattr(versions, "installed", version)
        monkeypatch.setattr(versions, "loaded", version)

    to("1.0")
    return to


def run(lab, keep=False, **keys):
    lab.trials_run()
    return lab.study(**keys).run(lab.folder / "out", workers=1, keep_trials=keep), lab.trials_run()


def test_trials_are_kept_on_request_and_every_later_run_says_so(lab, upgrade, capsys):
    before, _ = run(lab)
    upgrade("2.0")
    kept, ran = run(lab, True)
    assert ran == 0 and kept.rows() == before.rows()
    more, ran = run(lab, trials=15, pictures=0)
    assert ran == 8 * 3 and more.rows() == lab.run(trials=15).rows()
    upgrade("3.0")
    assert run(lab, True, trials=15, pictures=0)[1] == 0
    loaded = Results.load(lab.folder / "out")
    assert [(k.versions, k.cases, k.trials) for k in loaded.manifest.kept] == [
        ({"softbit": "1.0, code 0"}, 8, 96),
        ({"softbit": "2.0, code 0"}, 8, 24),
    ]
    assert all(
        "96 stored trials of 8 cases were kept" in text
        for text in (str(loaded), loaded.method(), loaded.write().read_text())
    )
    assert Results.load(lab.folder / "out", 1).rows() == before.rows()
    upgrade("4.0")
    fresh, ran = run(lab, pictures=0)
    assert ran == 96 and not fresh.manifest.kept and "--keep-trials makes them count" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"seed": 1}, 96),
        ({"channel": {"use": "probe", "raises_at": 9}}, 96),
        ({"metrics": ["mse"]}, 96),
        ({"sweep": {"channel.p": [0.1, 0.2]}}, 48),
    ],
)
def test_nothing_is_kept_that_differs_in_more_than_its_version(lab, upgrade, change, missing):
    run(lab)
    upgrade("2.0")
    results, ran = run(lab, True, pictures=0, **change)
    assert ran == missing and results.rows() == lab.run(**change).rows()


def test_a_plugin_s_trials_are_kept_only_by_its_name_and_a_new_key_only_at_its_default(lab):
    run(lab, metrics=["root_error"])
    code = lab.folder / "probes.py"
    code.write_text(code.read_text().replace("    p: float = 0.1\n", "    p: float = 0.1\n    new: int = 0\n"))
    keys = {"metrics": ["root_error"], "pictures": 0}
    assert run(lab, ["probes.py"], channel={"use": "probe", "new": 1}, **keys)[1] == 96
    assert run(lab, True, trials=1, **keys)[1] == 8
    results, ran = run(lab, ["probes.py"], **keys)
    assert ran == 0 and [kept.trials for kept in results.manifest.kept] == [88]
    with pytest.raises(sb.ConfigError, match=r"Did you mean 'probes\.py'"):
        run(lab, ["probes"], **keys)
