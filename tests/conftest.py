import sys
from collections import namedtuple

import pytest
from hypothesis import HealthCheck, settings

from softbit.cli import main

Finished = namedtuple("Finished", ["status", "out", "err"])

# The first example compiles kernels, so no deadline could hold.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOFTBIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def softbit_command(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in an empty folder, and returns its status and both outputs."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["softbit", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Finished(ending.value.code or 0, *capsys.readouterr())

    return run
