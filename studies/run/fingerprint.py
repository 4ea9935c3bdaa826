"""What a class from a script or a notebook depends on. It has no file or version that could stand for it."""

import dis
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_WRAPPED = ("py_func", "__func__", "fget", "func", "__wrapped__")


def fingerprint(start: type) -> Iterator[bytes]:
    """Yield the class's code, and the functions and values that it uses in its module and in those beside it."""
    return _Walk(start.__module__).parts(start)


class _Pickler(pickle.Pickler):
    """Spells out an object of a library. The code in it is left out, and listed in `code`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.code: list[object] = []

    def persistent_id(self, value: object) -> str | None:
        if isinstance(value, FunctionType | type | ModuleType):
            self.code.append(value)
            return "code"
        # A distribution of SciPy holds NumPy's global generator, whose state is new in each process.
        return "generator" if isinstance(value, np.random.RandomState) else None


class _Walk:
    def __init__(self, module: str) -> None:
        self._module = module
        self._folders = {Path.cwd(), Path(sys.path[0]).resolve()}
        self._seen: dict[int, tuple[int, object]] = {}  # holding each value keeps its id from being used again

    def parts(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, int | float | complex | str | bytes | None):
            yield f"{value!r},".encode()
        elif isinstance(value, tuple):
            yield f"({len(value)}:".encode()
            for item in value:
                yield from self.parts(item)
        elif id(value) in self._seen:
            yield f"#{self._seen[id(value)][0]},".encode()
        else:
            self._seen[id(value)] = len(self._seen), value
            yield from self.parts(self._content(value))

    def _is_own(self, module: str | None) -> bool:
        """Whether this is the class's module, or one that is imported from the script's or the working folder."""
        root = (module or "").partition(".")[0]
        file = Path(getattr(sys.modules.get(root), "__file__", None) or "/").resolve()
        folder = file.parent.parent if file.name == "__init__.py" else file.parent
        return module == self._module or (root != "softbit" and file.suffix == ".py" and folder in self._folders)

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
            return _members(value) if self._is_own(value.__name__) else value.__name__
        if isinstance(value, type):
            return (value.__bases__, _members(value)) if self._is_own(value.__module__) else value.__qualname__
        if wrapped := [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]:
            return wrapped[0], getattr(value, "__self__", None)
        if isinstance(value, FunctionType):
            return _function(value) if self._is_own(value.__module__) else (value.__module__, value.__qualname__)
        if hasattr(value, "tobytes"):
            return getattr(value, "shape", None), value.tobytes()
        if not self._is_own(type(value).__module__) or not hasattr(value, "__dict__"):
            with suppress(Exception):  # it may hold a lock or an open file
                (pickler := _Pickler(file := io.BytesIO())).dump(value)
                return file.getvalue(), *pickler.code
        return type(value), getattr(value, "__dict__", None)


def _members(holder: type | ModuleType) -> tuple[object, ...]:
    """Pydantic moves a class's attributes whose names begin with an underscore to `__private_attributes__`."""
    private = getattr(holder, "__private_attributes__", {})
    own = (item for name, item in vars(holder).items() if callable(item) or name[:2] != "__")
    return *own, *((name, held.default, held.default_factory) for name, held in private.items())


def _function(function: FunctionType) -> object:
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = tuple(map(function.__globals__.get, _global_names(function.__code__)))
    return function.__code__, function.__defaults__, function.__kwdefaults__, cells, used


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
