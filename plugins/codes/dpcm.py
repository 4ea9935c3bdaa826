"""Differential pulse-code modulation: each sample is predicted from those already decoded, and the rest quantised."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from softbit import (
    Array,
    ConfigError,
    Decoding,
    Encoding,
    Plan,
    Samples,
    SideReader,
    SideWriter,
    Signal,
    SourceCoder,
    Stream,
    StreamPlan,
    Symbols,
    kernel,
)
from softbit.plugins.codes.quantizer import Quantizer

_DESIGN_ROUNDS = 8
_TRAINING_ROUNDS = 2
_TAP_BITS = 8
_MEAN_PRECISION = 23
_NONE = np.zeros(0)

Taps = Annotated[
    tuple[float, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float | str) else value),
    Field(min_length=1, max_length=32),
]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A separable linear predictor about `mean`: `taps` along the row, the nearest first, and one coefficient down."""

    mean: float
    taps: Array
    vertical: float

    def open_loop(self, samples: Array) -> Array:
        """Return what would be left of each sample after prediction, were nothing quantised."""
        return self._run(samples.astype(np.float64) - self.mean, True, _NONE, _NONE)[0]

    def closed_loop(self, samples: Array, levels: Array, thresholds: Array) -> tuple[Array, Array]:
        """Return what is left of each sample after prediction from the quantised past, and its index."""
        return self._run(samples.astype(np.float64) - self.mean, True, levels, thresholds)

    def restore(self, residuals: Array) -> Array:
        """Return the samples that these residuals stand for."""
        return self._run(residuals.astype(np.float64), False, _NONE, _NONE)[0] + self.mean

    def _run(self, values: Array, encoding: bool, levels: Array, thresholds: Array) -> tuple[Array, Array]:
        indices = np.zeros(values.shape, np.int32)
        if values.size:
            grid = (len(values), -1, values.shape[-1])
            _loop(values.reshape(grid), indices.reshape(grid), self.taps, self.vertical, encoding, levels, thresholds)
        return values, indices


@kernel
def _loop(
    values: Array, indices: Array, taps: Array, vertical: float, encoding: bool, levels: Array, thresholds: Array
) -> None:
    """The loop of both ends. It turns samples into residuals, or residuals into samples, in place."""
    order, width = len(taps), values.shape[2]
    # The first sample of a row has nothing to its left, and is predicted from the one above.
    downward = vertical if vertical else min(max(taps.sum(), -1.0), 1.0)
    past, innovations = np.zeros(order + width), np.zeros(width)
    for frame in range(len(values)):
        past[:], innovations[:] = 0.0, 0.0
        for row in range(values.shape[1]):
            for x in range(width):
                along = 0.0
                for i in range(order):
                    along += taps[i] * past[order + x - 1 - i]
                prediction = along + vertical * innovations[x] if x else downward * past[order]
                residual = values[frame, row, x] - prediction if encoding else values[frame, row, x]
                values[frame, row, x] = residual if encoding else prediction + residual
                if len(levels):
                    index, beyond = 0, len(thresholds)
                    while index < beyond:
                        middle = (index + beyond) // 2
                        index, beyond = (middle + 1, beyond) if residual >= thresholds[middle] else (index, middle)
                    indices[frame, row, x], residual = index, levels[index]
                past[order + x] = prediction + residual
                innovations[x] = past[order + x] - along
                if x == 0:
                    past[:order] = past[order]


class DPCM(SourceCoder):
    """Predictive coding of pictures and signals, with the quantiser inside the loop.

    The quantiser is fitted to each stream's own closed-loop residuals. From posteriors, the receiver takes the
    mean-square estimate. A predictor below the fitted one costs quality on a clean channel, but forgets errors sooner.
    """

    name = "dpcm"
    takes = (Samples,)
    gives = Symbols
    soft_input = True

    levels: int = Field(default=8, ge=1, le=1 << 16, description="The number of the quantiser's cells.")
    kind: Literal["lloyd_max", "uniform"] = Field(default="lloyd_max", description="The cells' shape.")
    predictor: Taps | None = Field(
        default=None,
        description="The weight of the previous sample, or those of several, the nearest first. "
        "By default, one weight fitted to each stream.",
    )
    vertical: float = Field(
        default=0.0, ge=-1, le=1, description="The weight of the row above, which makes the predictor two-dimensional."
    )

    @field_validator("predictor")
    @classmethod
    def _stable(cls, taps: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if taps and (growth := np.abs(np.roots([1, *(-tap for tap in taps)])).max()) > 1 + 1e-6:
            raise ValueError(
                f"This predictor is unstable: an error would grow {growth:.4g} times with each sample. "
                "A single weight lies between -1 and 1."
            )
        return taps

    @property
    def _quantizer(self) -> Quantizer:
        return Quantizer(kind=self.kind, levels=self.levels)

    def encode_stream(self, stream: Samples, context: Encoding) -> Symbols:
        if stream.data.dtype.kind == "c":
            raise ConfigError("Complex samples cannot be quantised. Split them into their two parts.")
        own = SideWriter()
        mean = own.real(_mean(stream), _MEAN_PRECISION)
        if self.predictor is None:
            own.integer(round(_correlation(stream.data - mean) * (1 << _TAP_BITS)), _TAP_BITS)
        symbols, cells = self._designed(stream, self._read_predictor(SideReader(own.to_bits())), _DESIGN_ROUNDS)
        context.side.bits(own.to_bits())
        context.side.bits(cells.to_bits())
        return symbols

    def plan_stream(self, layout: Samples, side: SideReader) -> StreamPlan:
        predictor, quantiser = self._read_predictor(side), self._read_quantiser(layout, side)
        return StreamPlan(layout, quantiser.coded, details=(predictor, quantiser))

    def decode_stream(self, received: Stream, plan: StreamPlan, context: Decoding) -> Stream:
        # The loop is linear, so the expected residuals give the expected samples.
        predictor, quantiser = plan.details
        samples = predictor.restore(self._quantizer.decode_stream(received, quantiser, context).data)
        dtype = plan.source.data.dtype
        return plan.source.with_data(samples.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype))

    def imitate(self, signal: Signal, plan: Plan) -> Signal:
        """The predictor's weights are kept. The mean and the quantiser are fitted to the training signal."""
        imitated = {}
        for name in (name for name in signal if name in plan.streams):
            predictor = replace(plan.streams[name].details[0], mean=_mean(signal[name]))
            imitated[name], _ = self._designed(signal[name], predictor, _TRAINING_ROUNDS)
        return Signal(imitated)

    def _read_predictor(self, side: SideReader) -> Predictor:
        mean = side.real(_MEAN_PRECISION)
        taps = self.predictor or (side.integer(_TAP_BITS, 1 << _TAP_BITS) / (1 << _TAP_BITS),)
        return Predictor(mean, np.array(taps, np.float64), self.vertical)

    def _read_quantiser(self, layout: Stream, side: SideReader) -> StreamPlan:
        return self._quantizer.plan(Signal({"residuals": layout}), side).streams["residuals"]

    def _designed(self, stream: Stream, predictor: Predictor, rounds: int) -> tuple[Symbols, SideWriter]:
        """Return the indices under the best quantiser found, and its side information.

        The residuals depend on the quantiser, so each round fits one to those that the last left. That need not
        converge, and the round of least error is kept.
        """
        residuals, tried = predictor.open_loop(stream.data), []
        for _ in range(rounds):
            context = Encoding()
            self._quantizer.encode(Signal({"residuals": Samples(residuals)}), context)
            layout = self._read_quantiser(stream.layout(), SideReader(context.side.to_bits())).coded
            assert isinstance(layout, Symbols) and layout.levels is not None and layout.thresholds is not None
            residuals, indices = predictor.closed_loop(stream.data, layout.levels, layout.thresholds)
            error = np.square(residuals - layout.levels[indices]).sum()
            tried.append((error, layout.with_data(indices), context.side))
        return min(tried, key=lambda design: design[0])[1:]


def _mean(stream: Stream) -> float:
    return float(stream.data.mean(dtype=np.float64)) if stream.size else 0.0


def _correlation(centred: Array) -> float:
    """Return the least-squares weight of the previous sample in a row, kept within the stable range."""
    before, after = centred[..., :-1].astype(np.float64), centred[..., 1:]
    return float(np.clip((before * after).sum() / (np.square(before).sum() or 1), -1, 1))
