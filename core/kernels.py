"""Compiling inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Like `numba.njit`, releasing the GIL, and cached on disk if any place for that can be written."""

    def compiled(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy"} | options
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # Numba found no writable folder, neither beside the source nor the user's own
            return cast(F, numba.njit(**settings)(function))

    return compiled(function) if function else compiled
