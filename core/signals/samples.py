"""Streams of real or complex values: a signal, transform coefficients, or channel symbols."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from softbit.numerics.arrays import Array
from softbit.signals.streams import Stream, finite_floats

_ERASED = 1e30
"""The noise variance of a value of which nothing arrived."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Stream):
    """Real or complex values, in frames of any shape.

    What leaves a channel is `gain * sent + noise`. A decoder calls `equalized`, and then has only noise to deal
    with. A subclass may add fields; those that are arrays of the data's shape follow their values through a chain.

    >>> received = Samples([2.0, -1.0], gain=[2.0, 0.5], noise_variance=0.25).equalized()
    >>> received.data.tolist(), received.noise_variance.tolist()
    ([[1.0, -2.0]], [[0.0625, 1.0]])
    """

    weight: float = 1.0
    """What a squared error of 1 in one value costs in the source."""

    noise_variance: Array | None = None
    """At the receiver: the mean squared magnitude of the noise on each value. Anything that broadcasts will do."""

    gain: Array | None = None
    """At the receiver: the factor on each value that the channel left in. `None` stands for 1."""

    sample_rate: float | None = None
    """Samples per second along a frame's last axis, if it is a signal in time."""

    guide: Array | None = None
    """For a residual: the values that it was taken from, which both ends know. A receiver asks `Decoding.guide`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in _annotations(type(self)):
            if (values := getattr(self, key)) is not None:
                object.__setattr__(self, key, np.broadcast_to(values, self.data.shape))

    def _checked(self, data: Array) -> Array:
        return finite_floats(data)

    def with_data(self, data: ArrayLike, lost: Array | None = None) -> Self:
        """Return a stream with other content. The noise, the gain and the guide were those of the old, and go."""
        return replace(self, data=np.asarray(data), lost=lost, **dict.fromkeys(_annotations(type(self))))  # type: ignore[arg-type]

    def layout(self) -> Self:
        return self._guided(super().layout())

    def blank(self, frames: int = 1) -> Self:
        return self._guided(super().blank(frames))

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        return replace(self, **{key: move(values) for key, values in self.per_value().items()})  # type: ignore[arg-type]

    def per_value(self) -> dict[str, Array]:
        """Return the fields that have an entry for each value, `data` among them."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        return {key: v for key, v in values.items() if isinstance(v, np.ndarray) and v.shape == self.data.shape}

    def equalized(self) -> Self:
        """Return the values with the gain divided out, and always with a `noise_variance`.

        That is 0 where the channel gave none, and immense where a value was lost.
        """
        data, variance = self.data, np.zeros(()) if self.noise_variance is None else self.noise_variance
        erased = self.lost
        if self.gain is not None:
            power = np.square(np.abs(self.gain))
            faded = power < 1 / _ERASED
            erased = faded if erased is None else faded | erased
            data, variance = data / np.where(faded, 1, self.gain), variance / np.where(faded, 1, power)
        if erased is not None:
            data, variance = np.where(erased, 0, data), np.where(erased, _ERASED, variance)
        return replace(self, data=data, noise_variance=variance, gain=None)

    def _guided(self, other: Self) -> Self:
        """A layout tells whether there is a guide, though not what it holds."""
        if self.guide is None or "guide" not in _annotations(type(self)):
            return other
        return replace(other, guide=np.zeros((), self.guide.dtype))


def _annotations(kind: type[Samples]) -> list[str]:
    """Return the fields that describe the data at hand, less any name that a subclass gives a meaning of its own."""
    inherited = Samples.__dataclass_fields__
    return [key for key in ("noise_variance", "gain", "guide") if kind.__dataclass_fields__[key] is inherited[key]]
