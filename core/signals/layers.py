"""Layered sources: bits in pieces that can be cut short, protected and lost one by one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from softbit.config.errors import InputError
from softbit.numerics.arrays import Array
from softbit.signals.streams import Bits, Stream


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Layers(Stream):
    """The bits of several layers, end to end, the most urgent first. Any beginning of a layer can be decoded.

    Layer `i` is of use only if all of layer `parents[i]` is there; -1 stands for no parent. Parents come first,
    and an empty layer counts as missing. `lengths[frame, i]` is how many bits of it a frame holds: at the
    receiver, as many as are good. The rest of the frame is padding.

    The transmitter adds a curve, straight between its points: with the first `marks[k]` bits of the frame, the
    source's squared error is `distortions[k]`. The fall along a layer is what that layer gains.

    >>> layers = Layers([1, 0, 1, 1], parents=[-1, 0], lengths=[3, 1], marks=[0, 3, 4], distortions=[9, 3, 2])
    >>> layers.starts.tolist(), layers.distortion_at([1, 4]).tolist()
    ([[0, 3]], [7.0, 2.0])
    """

    parents: Array
    lengths: Array = None  # type: ignore[assignment]
    marks: Array | None = None
    distortions: Array | None = None

    dtype = np.uint8

    def __post_init__(self) -> None:
        super().__post_init__()
        parents = np.array(self.parents, np.int64).ravel()
        shape = (self.frames, len(parents))
        lengths = np.zeros(shape, np.int64) if self.lengths is None else np.array(self.lengths, np.int64, ndmin=2)
        if ((parents < -1) | (parents >= np.arange(len(parents)))).any():
            raise InputError("A layer's parent is an earlier layer, or -1 for none.")
        if lengths.shape != shape or (lengths < 0).any() or (lengths.sum(axis=1) > self.size).any():
            raise InputError(f"Each frame needs {len(parents)} lengths of layers, which fit in its {self.size} bits.")
        if self.marks is not None and (
            np.shape(self.marks) != np.shape(self.distortions)  # type: ignore[arg-type]
            or (np.diff(self.marks) < 0).any()
        ):
            raise InputError("The marks of layers are in rising order, and there is one distortion for each.")
        object.__setattr__(self, "parents", parents)
        object.__setattr__(self, "lengths", lengths)

    def _checked(self, data: Array) -> Array:
        return Bits(data).data

    @property
    def starts(self) -> Array:
        """Where each layer begins in each frame."""
        starts: Array = np.cumsum(self.lengths, axis=1) - self.lengths
        return starts

    def distortion_at(self, positions: ArrayLike) -> Array:
        """Read the curve. Without one, each bit is worth a little less than the bit before it."""
        at = np.asarray(positions, np.float64)
        if self.marks is None or self.distortions is None:
            return (self.size - at) * (1 - at / (2 * self.size + 1))
        return np.asarray(np.interp(at, self.marks, self.distortions))

    def with_data(self, data: ArrayLike, lost: Array | None = None) -> Self:
        """The lengths are kept for data of the same shape. Otherwise the layers are empty."""
        if np.shape(data) == self.data.shape:
            return super().with_data(data, lost)
        return replace(self.with_layers(data, None), lost=lost)

    def with_layers(self, data: ArrayLike, lengths: Array | None) -> Self:
        """Return a stream with these dependencies and other content."""
        return replace(self, data=np.asarray(data), lengths=lengths, lost=None, marks=None, distortions=None)  # type: ignore[arg-type]

    def blank(self, frames: int = 1) -> Self:
        return self.with_layers(np.zeros((frames, self.size), np.uint8), None)

    def take(self, frames: ArrayLike) -> Self:
        index = np.asarray(frames, np.intp)
        lost = None if self.lost is None else self.lost[index]
        return replace(self, data=self.data[index], lengths=self.lengths[index], lost=lost)
