"""The nearly orthonormal transforms that analogue values are sent in.

A *pyramid* is a list of arrays `(channels, orientations, height, width)`, from the coarsest level to the finest.
A picture's begins with its lowest band, and each later level has the orientations HL, LH and HH, padded with zeros
to one size. A signal in time has a single level of one row: its cosine spectrum.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.fft import dct, idct

from softbit import Array, Encoding, Samples, Signal
from softbit.plugins.codes import Wavelet
from softbit.plugins.codes.analog.lifting import BANDS, GAINS, lift

Pyramid = list[Array]

_ORIENTATIONS = ("HL", "LH", "HH")
_MOST_CHANNELS = 8


class Transform(ABC):
    """The transform of some streams that belong together. `layouts` are those streams."""

    def __init__(self, layouts: Signal) -> None:
        self.layouts = layouts
        first = next(iter(layouts.values()))
        assert isinstance(first, Samples)
        self._layout, self._scale = first, math.sqrt(first.weight) or 1.0

    @property
    @abstractmethod
    def present(self) -> Pyramid:
        """Which places of the pyramid hold a coefficient."""

    @abstractmethod
    def analyse(self, values: Mapping[str, Array]) -> Pyramid:
        """Transform one frame of each stream."""

    @abstractmethod
    def synthesise(self, pyramid: Pyramid) -> dict[str, Array]:
        """Undo `analyse`."""


class Spectrum(Transform):
    """The cosine transform along a frame's first axis. A few values at each instant are channels, as in stereo."""

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """Instants and channels. The two parts of a complex value are two channels."""
        size, parts = self._layout.size, 2 if np.iscomplexobj(self._layout.data) else 1
        instants = self._layout.shape[0] if size <= _MOST_CHANNELS * self._layout.shape[0] else size
        return instants, size * parts // instants

    @cached_property
    def present(self) -> Pyramid:
        return [np.broadcast_to(True, (self._shape[1], 1, 1, self._shape[0]))]

    def analyse(self, values: Mapping[str, Array]) -> Pyramid:
        (frame,) = (np.ascontiguousarray(values[name]) for name in self.layouts)
        channels = frame.view(frame.real.dtype).reshape(self._shape).T
        return [dct(channels.astype(np.float64) * self._scale, norm="ortho")[:, None, None]]

    def synthesise(self, pyramid: Pyramid) -> dict[str, Array]:
        real = self._layout.data.real.dtype
        frame = np.ascontiguousarray(idct(pyramid[0][:, 0, 0], norm="ortho").T / self._scale, real)
        return dict.fromkeys(self.layouts, frame.view(self._layout.data.dtype).reshape(self._layout.shape))


class Subbands(Transform):
    """The 9/7 wavelet transform of a plane, or of three planes after a cosine transform across them."""

    def __init__(self, layouts: Signal, levels: int) -> None:
        super().__init__(layouts)
        self._colours = dct(np.eye(len(layouts), dtype=np.float32), axis=0, norm="ortho")
        plane = Signal({"": Samples.layout_of(*self._layout.shape)})
        self._bands = Wavelet(levels=levels).encode(plane, Encoding())
        self.levels = len(self._bands) // 3

    def _weight(self, band: str) -> float:
        stream = self._bands[band]
        assert isinstance(stream, Samples)
        return math.sqrt(stream.weight) * self._scale

    def _highs(self, level: int) -> list[tuple[Any, float]]:
        """Return where lifting puts each orientation, and the factor that makes its errors count as the pixels' do."""
        weights = [self._weight(f"{name}{level}") for name in _ORIENTATIONS]
        return [(place, gain * weight) for place, gain, weight in zip(BANDS[1:], GAINS[1:], weights, strict=True)]

    @cached_property
    def present(self) -> Pyramid:
        lowest = np.ones((1, *self._bands[f"LL{self.levels}"].shape), bool)
        levels = [
            _stacked([np.ones((1, *self._bands[f"{name}{level}"].shape), bool) for name in _ORIENTATIONS])[0]
            for level in range(self.levels, 0, -1)
        ]
        return [np.broadcast_to(level, (len(self.layouts), *level.shape)) for level in (lowest, *levels)]

    def analyse(self, values: Mapping[str, Array]) -> Pyramid:
        low = np.tensordot(self._colours, np.array([values[name] for name in self.layouts], np.float32), 1)
        pyramid = []
        for level in range(1, self.levels + 1):
            lift(low)
            pyramid.append(_stacked([low[place] * scale for place, scale in self._highs(level)]))
            low = low[BANDS[0]] * GAINS[0]
        return [low[:, None] * self._weight(f"LL{self.levels}"), *pyramid[::-1]]

    def lowpass(self, pyramid: Pyramid, finest: int = 0) -> list[Array]:
        """Return the low band `(channels, height, width)` that goes with each level, down to the level `finest`."""
        lows = [pyramid[0][:, 0] / self._weight(f"LL{self.levels}")]
        for level, highs in zip(range(self.levels, finest, -1), pyramid[1:], strict=False):
            shape = np.add(lows[-1].shape[1:], self._bands[f"HH{level}"].shape)
            planes = np.empty((len(highs), *shape), np.float32)
            np.divide(lows[-1], GAINS[0], out=planes[BANDS[0]])
            for index, (place, scale) in enumerate(self._highs(level)):
                height, width = planes[place].shape[1:]
                np.divide(highs[:, index, :height, :width], scale, out=planes[place])
            lift(planes, inverse=True)
            lows.append(planes)
        return lows

    def synthesise(self, pyramid: Pyramid) -> dict[str, Array]:
        return dict(zip(self.layouts, np.tensordot(self._colours.T, self.lowpass(pyramid)[-1], 1), strict=True))


def transforms(layouts: Signal, levels: int) -> list[Transform]:
    """Return the transforms of a signal: one for three like planes, which are a picture's colours; else one each."""
    filled = {name: stream for name, stream in layouts.items() if stream.size}
    planes = [s for s in filled.values() if len(s.shape) == 2 and min(s.shape) > 2 and s.data.dtype.kind == "f"]
    kinds = {(s.shape, getattr(s, "weight", 1), getattr(s, "guide", None) is None) for s in planes}
    if len(filled) == len(planes) == 3 and len(kinds) == 1:
        return [Subbands(Signal(filled), levels)]
    alone = [(Signal({name: stream}), any(stream is plane for plane in planes)) for name, stream in filled.items()]
    return [Subbands(signal, levels) if is_plane else Spectrum(signal) for signal, is_plane in alone]


def _stacked(bands: list[Array]) -> Array:
    """Return the bands `(channels, height, width)` of one level as one array."""
    level = np.zeros((len(bands[0]), len(bands), *np.max([band.shape[1:] for band in bands], axis=0)), bands[0].dtype)
    for index, band in enumerate(bands):
        level[:, index, : band.shape[1], : band.shape[2]] = band
    return level
