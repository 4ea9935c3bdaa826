"""What a class from a script or a notebook depends on. It has no file or version that could stand for it."""

import dis
import io
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_WRAPPED = ("py_func", "__func__", "fget", "func", "__wrapped__")


def fingerprint(start: type) -> Iterator[bytes]:
    """Yield the class's code, and the functions and values of its own module that it uses, directly or not."""
    return _Walk(start.__module__).parts(start)


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: object) -> str | None:
        """A distribution of SciPy holds NumPy's global generator, whose state is new in each process."""
        return "generator" if isinstance(value, np.random.RandomState) else None


class _Walk:
    def __init__(self, module: str) -> None:
        self._module = module
        self._seen: dict[int, object] = {}  # holding each value keeps its id from being used again

    def parts(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, int | float | complex | str | bytes | None):
            yield repr(value).encode()
        elif isinstance(value, tuple):
            yield f"({len(value)}".encode()
            for item in value:
                yield from self.parts(item)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield from self.parts(self._content(value))

    def _content(self, value: Any) -> object:
        if isinstance(value, set | frozenset):
            return tuple(sorted(map(repr, value)))
        if isinstance(value, Mapping):
            return tuple(value.items())
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            own = (item for name, item in vars(value).items() if callable(item) or name[:2] != "__")
            return (value.__bases__, *own) if value.__module__ == self._module else value.__qualname__
        if wrapped := [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]:
            return wrapped[0], getattr(value, "__self__", None)
        if isinstance(value, FunctionType):
            return self._function(value) if value.__module__ == self._module else value.__qualname__
        if hasattr(value, "tobytes"):
            return getattr(value, "shape", None), value.tobytes()
        if type(value).__module__ == self._module and hasattr(value, "__dict__"):
            return type(value), vars(value)
        with suppress(Exception):  # a lock or an open file has no content
            _Pickler(file := io.BytesIO()).dump(value)
            return file.getvalue()
        return type(value)

    @staticmethod
    def _function(function: FunctionType) -> object:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        used = tuple(map(function.__globals__.get, _global_names(function.__code__)))
        return function.__code__, function.__defaults__, function.__kwdefaults__, cells, used


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
