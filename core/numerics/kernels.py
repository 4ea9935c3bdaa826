"""Compiling inner loops."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^import ([\w.]+)|^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Like `numba.njit`, releasing the GIL, and cached on disk if any place for that can be written.

    It is compiled again when its file changes, or any of the same package that this imports.
    """

    def compiled(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy"} | options
        try:
            dispatcher = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # Numba found no writable folder, neither beside the source nor the user's own
            return cast(F, numba.njit(**settings)(function))
        # Machine code takes in the kernels and constants of other files, but Numba stamps it with its own file
        # alone, and has no public way to add more. After an upgrade, old code would run on new tables.
        index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
        if index is not None and hasattr(index, "_source_stamp"):
            index._source_stamp = index._source_stamp, _imported_digests(function.__module__)
        return cast(F, dispatcher)

    return compiled(function) if function else compiled


def _imported_digests(module: str) -> list[bytes]:
    """Return a hash of each file of its own package that a module imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        waiting += (new := _source(waiting.pop())[1] - found)
        found |= new
    return sorted(_source(name)[0] for name in found)


def _source(name: str) -> tuple[bytes, frozenset[str]]:
    module = sys.modules.get(name)
    try:
        file = Path(getattr(module, "__file__", None) or "")
        return _scanned(file, file.stat().st_mtime_ns, getattr(module, "__package__", None) or "")
    except (OSError, ImportError):
        return b"", frozenset()


@cache
def _scanned(file: Path, changed: int, package: str) -> tuple[bytes, frozenset[str]]:
    """Return a file's hash, and the modules of its package that it imports. `changed` serves a reloaded module."""
    content, names = file.read_bytes(), set[str]()
    for plain, origin, members in _IMPORT.findall(content.decode(errors="replace")):
        base = resolve_name(plain or origin, package)
        if base.partition(".")[0] == package.partition(".")[0]:
            names |= {base, *(f"{base}.{member}" for member in re.findall(r"\w+", members))}
    return hashlib.sha256(content).digest(), frozenset(names & sys.modules.keys())
