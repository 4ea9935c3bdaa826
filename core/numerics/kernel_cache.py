"""Keeping compiled kernels on disk, so that they are never stale, and a full or damaged cache costs only time.

Numba stamps machine code with its own source file alone, though it takes in the kernels and constants of others. It
also writes its index before the code, so after a failed write, or a race between two workers, the index names code
that was made for something else. It has no public way to mend either, so this extends its classes.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_IMPORT = re.compile(r"^import ([\w.]+)|^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. Making it raises `RuntimeError` if no folder for it can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _imported_digests(function.__module__)
        self._built_in = function.__module__.startswith("softbit.")
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged file can raise any
            if self._built_in:
                # Numba would first import its whole compiler and SciPy's BLAS, which is a third of a short run.
                # Machine code that uses no strings and no extension of Numba links against its runtime alone.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _SealedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code says what it was made from and for, and ends in a hash, which Numba's reader passes over."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, self._version, key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[-1] if entry and entry[:-1] == (self._source_stamp, self._version, key) else None

    def _dump(self, value: Any) -> bytes:
        content: bytes = super()._dump(value)
        return content + hashlib.sha256(content).digest()

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        whole = hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]
        return super()._load_data(name) if whole else None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


class _Source(NamedTuple):
    digest: bytes = b""
    modules: frozenset[str] = frozenset()
    """Those of its own package that it imports."""


def _imported_digests(module: str) -> list[bytes]:
    """Return a hash of each file of its own package that a module imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        waiting += (new := _source(waiting.pop()).modules - found)
        found |= new
    return sorted(_source(name).digest for name in found)


def _source(name: str) -> _Source:
    module = sys.modules.get(name)
    try:
        file = Path(getattr(module, "__file__", None) or "")
        return _scanned(file, file.stat().st_mtime_ns, getattr(module, "__package__", None) or "")
    except (OSError, ImportError):
        return _Source()


@cache
def _scanned(file: Path, changed: int, package: str) -> _Source:
    """`changed` serves a reloaded module."""
    content, names = file.read_bytes(), set[str]()
    digest = hashlib.sha256(content)
    for plain, origin, listed in _IMPORT.findall(content.decode(errors="replace")):
        base, members = resolve_name(plain or origin, package), re.findall(r"\w+", listed)
        if base.partition(".")[0] == package.partition(".")[0]:
            names |= {base, *(f"{base}.{member}" for member in members)}
        if base == "softbit":  # its exports are lazy, so no file's text leads to their values
            constants = (getattr(sys.modules[base], member, None) for member in members if member.isupper())
            digest.update(repr([value for value in constants if isinstance(value, int | float)]).encode())
    return _Source(digest.digest(), frozenset(names & sys.modules.keys()))
