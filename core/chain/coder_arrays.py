"""What a `Coder` makes of a caller's arrays, and of the arrays that it gives back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from softbit.config.errors import InputError, notice
from softbit.numerics.arrays import Array
from softbit.pipeline.wire import has_samples
from softbit.signals.samples import Samples
from softbit.signals.signal import Signal
from softbit.signals.streams import Bits, LLRs, Stream, Symbols

LARGEST_ALPHABET = (1 << 31) - 1


def numbers(values: ArrayLike) -> Array:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError("A Coder does not read masks. Give each erased bit the LLR 0, as in llrs.filled(0).")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("The frames of a batch must all have the same length.") from None
    if array.ndim == 0 or array.dtype.kind not in "biufc":
        cure = " For the bits of bytes, use np.unpackbits." if isinstance(values, bytes) else ""
        raise InputError(f"A Coder takes an array or a list of numbers, not {values!r:.60}.{cure}")
    return array


def frames(array: Array) -> Array:
    if array.ndim > 2:
        raise InputError(f"Give the shape (length,) or (frames, length), not {array.shape}.")
    return array[None] if array.ndim == 1 else array


@np.errstate(over="ignore")
def narrowed(llrs: Array) -> Array:
    return llrs.astype(np.float32, order="C")


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{what} is a whole number from {least} to {most:,}, not {value!r:.60}.")
    return int(value)


def symbols(array: Array, alphabet: int | None) -> Symbols:
    """By default the alphabet is the least that holds them all."""
    if array.dtype.kind == "c" or not 0 <= array.min(initial=0) <= array.max(initial=0).item() < LARGEST_ALPHABET:
        raise InputError(f"Symbols are whole numbers from 0 to {(alphabet or LARGEST_ALPHABET) - 1:,}.")
    return Symbols(array, alphabet=alphabet or int(array.max(initial=0)) + 1)


def variances(noise_variance: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """Return the noise variances of `(frames, length)` samples, in that shape."""
    if noise_variance is None:
        return None
    rule = f"`noise_variance` is one number, 0 or more; or one for each frame or sample, as in the shape {shape[0], 1}"
    try:
        values = np.asarray(noise_variance, float)
        if (values >= 0).all() and np.isfinite(values).all():
            return np.broadcast_to(values, shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{rule} or {shape}.")


def received_stream(rows: Array, wire: Signal, noise_variance: Array | None) -> Stream:
    """Return an array as the type of stream that could have come of this wire."""
    if has_samples(wire):
        return Samples(rows, noise_variance=noise_variance)
    if noise_variance is not None:
        raise InputError("`noise_variance` is for samples. Turn bits' values into LLRs: 2 * y / variance for BPSK.")
    if alphabets := [stream.alphabet for stream in wire.values() if isinstance(stream, Symbols)]:
        return Symbols(rows, alphabet=max(alphabets))
    if rows.dtype.kind in "fc":
        ones = np.count_nonzero(rows == 1) if rows.size and rows.item(0) in (0, 1) else 0
        if 0 < ones < rows.size and ones == np.count_nonzero(rows):
            notice("These floats are all 0 or 1, and are read as LLRs. If they are hard bits, pass them as integers.")
        return LLRs(rows)
    try:
        return Bits(rows)
    except InputError as error:
        raise InputError(f"{error} Give LLRs as floats.") from None


def stacked(rows: list[Array]) -> Any:
    """Return frames as one array, or as the list that they are if their shapes differ."""
    return np.array(rows) if len({row.shape for row in rows}) == 1 else rows


def writable(values: Array, given: Array) -> Array:
    """Return a stream's read-only data as an array of the caller's own, without a copy if that is safe."""
    owner = values.base
    if isinstance(owner, np.ndarray) and owner.flags.writeable and not np.may_share_memory(values, given):
        view = values.view()
        view.flags.writeable = True
        return view
    return values.copy()
