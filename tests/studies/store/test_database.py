"""The store beside other readers and writers, and on old libraries."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softbit as sb
from softbit.studies import Results, Study
from softbit.studies.store.database import Store, packed

pytestmark = pytest.mark.usefixtures("no_figures")

BITS = {"source": {"use": "bits", "length": 16}, "channel": "bsc", "trials": 5, "chains": {"plain": {}}}


def test_no_statement_needs_a_recent_sqlite(tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **options):
        (db := connect(*arguments, **options)).set_trace_callback(statements.append)
        return db

    monkeypatch.setattr(sqlite3, "connect", traced)
    assert [Study(BITS).run(tmp_path, workers=1, progress=False).run for _ in range(3)] == [1, 2, 3]
    recent = r"\b(RETURNING|ON CONFLICT|STRICT|sqlite_schema|OVER|FILTER)\b"
    assert len(statements) > 20 and not [
        line for line in statements if re.search(recent, line.partition("'")[0]) or line.endswith("number")
    ]


def test_a_report_during_a_long_job_shows_the_chains_before_it(tmp_path):
    seen = []

    class Reporting(sb.Channel):
        """In the place of a long job, it does what a user would meanwhile."""

        name = "reporting"

        def transmit(self, sent, noise):
            with closing(sqlite3.connect(tmp_path / "store.sqlite", timeout=0)) as db:
                db.execute("BEGIN IMMEDIATE")
            (results := Results.load(tmp_path)).write()
            seen.append({row["chain"] for row in results.rows()})
            return sent

    Reporting.__module__, Reporting.__qualname__ = "json", "Reporting"  # so that its key does not follow `seen`
    chains = {"a": {}, "b": {"stages": ["repetition"]}, "slow": {"channel": Reporting()}}
    assert not Study(BITS, chains=chains).run(tmp_path, workers=1, progress=False).failures
    assert seen[0] == {"a", "b"}


def test_a_report_needs_no_lock_that_a_writer_holds(tmp_path):
    Study(BITS).run(tmp_path, workers=1, progress=False)
    writer = Store(tmp_path)
    for trial in range(8):  # more than SQLite's cache holds
        writer.put_picture("key", trial, bytes(1 << 20))
    with closing(sqlite3.connect(tmp_path / "store.sqlite", timeout=0)) as db:
        assert db.execute("SELECT count(*) FROM runs").fetchall() == [(1,)]
    assert Results.load(tmp_path).write().is_file()


@pytest.mark.parametrize("inner", ["report.html", "results.csv", "store.sqlite", "figures", "figures/ber.png"])
def test_a_file_of_a_run_leads_to_its_folder(softbit_command, inner):
    Study(BITS).run("out", workers=1, progress=False)
    finished = softbit_command("report", f"out/{inner}")
    assert finished.status == 2 and finished.err.endswith("Give that folder: softbit report out\n")
    assert softbit_command("report", ".").err.endswith("softbit report out\n")


@given(st.lists(st.integers(0, 40), unique=True).map(sorted), st.lists(st.integers(0, 40), unique=True).map(sorted))
def test_copying_fills_just_the_gaps(source_ends, target_ends):
    store, values = Store(None, create=True), np.arange(40.0)
    held = {"old": set(), "new": set()}
    for key, ends, sign in (("old", source_ends, 1), ("new", target_ends, -1)):
        for start, stop in zip(ends[::2], ends[1::2], strict=False):
            store.put_scores(key, "m", range(start, stop), packed(sign * values[start:stop]), packed(np.ones(1)))
            held[key] |= set(range(start, stop))
    assert store.copy_scores(("old", "m"), ("new", "m")) == len(held["old"] - held["new"])
    assert [trial for span in store.spans("new", "m") for trial in span] == sorted(held["old"] | held["new"])
    whole = next(n for n in range(41) if n not in held["old"] | held["new"])
    for block in store.scores("new", "m", whole):
        assert list(block.totals) == [-n if n in held["new"] else n for n in range(whole)]
