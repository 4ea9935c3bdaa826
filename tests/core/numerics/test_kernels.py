import os
import subprocess
import sys

import pytest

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


@pytest.fixture
def value_and_hits(tmp_path):
    package = tmp_path / "parts"
    package.mkdir()
    for name, text in {"__init__": "", "outer": OUTER, "middle": MIDDLE}.items():
        (package / f"{name}.py").write_text(text)

    def run(value, first=""):
        (package / "inner.py").write_text(f"VALUE = {value}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-B", "-c", first + RUN], cwd=tmp_path, env=environment)
        return tuple(map(int, output.split()))

    return run


def test_a_cached_kernel_follows_its_imports_even_when_the_disk_is_full(value_and_hits):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "  # holds an index, but no code
    runs = [value_and_hits(1), value_and_hits(2, full), value_and_hits(2), value_and_hits(2)]
    assert runs == [(1, 0), (2, 0), (2, 0), (2, 1)]


def test_a_damaged_cache_costs_one_compilation(value_and_hits, tmp_path):
    value_and_hits(1)
    (code,), (index,) = (tmp_path.rglob(pattern) for pattern in ("outer*.nbc", "middle*.nbi"))
    content = code.read_bytes()
    start = content.index(b"\x7fELF" if sys.platform == "linux" else b"outer") + 64
    code.write_bytes(content[:start] + bytes(64) + content[start + 64 :])
    index.write_bytes(index.read_bytes()[:40])
    assert [value_and_hits(1), value_and_hits(1)] == [(1, 0), (1, 1)]


def test_without_the_compiler_a_kernel_that_needs_it_says_so(tmp_path):
    (tmp_path / "s.toml").write_text(
        'trials = 1\nsource = { use = "bits", length = 96 }\nchannel = { use = "awgn", ebn0_db = 2 }\n'
        'chains.a.stages = ["ldpc"]'
    )
    command = [sys.executable, "-c", "from softbit.cli import main; main()", "run", "s.toml", "--out", "o"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode and "NUMBA_DISABLE_JIT" in run.stderr and "Traceback" not in run.stderr


def test_a_built_in_kernel_loads_without_numbas_compiler(tmp_path):
    script = (
        "import sys, softbit as sb; from softbit.numerics.draws import fill_normal;"
        "print(sb.Randomness(0).normal(999).sum(), len(fill_normal.stats.cache_hits), 'numba.np.linalg' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=environment).split() for _ in range(2))
    assert first[1:] == [b"0", b"True"] and second == [first[0], b"1", b"False"]
