import os
import subprocess
import sys

OUTER = """
from softbit import kernel
from . import middle

@kernel
def outer():
    return middle.step()
"""
MIDDLE = """
from softbit import kernel
from parts.inner import VALUE

@kernel
def step():
    return VALUE
"""
RUN = "from parts.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_a_cached_kernel_follows_the_files_that_it_imports(tmp_path):
    package = tmp_path / "parts"
    package.mkdir()
    for name, text in {"__init__": "", "outer": OUTER, "middle": MIDDLE}.items():
        (package / f"{name}.py").write_text(text)

    def value_and_hits(value):
        (package / "inner.py").write_text(f"VALUE = {value}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", RUN], cwd=tmp_path, env=environment).split()

    assert [value_and_hits(value) for value in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]
