"""The transmitter: runs the stages forward, keeps to the budget and accounts for every bit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from softbit.config.errors import ConfigError, InputError, notice
from softbit.interfaces.channel import Channel
from softbit.interfaces.contexts import Encoding, read_channel
from softbit.interfaces.stage import FECCode, Stage
from softbit.pipeline.assembly import mismatch
from softbit.pipeline.header import write_layout
from softbit.signals.side import SideWriter
from softbit.signals.streams import Array, Bits, Samples, Signal, Stream, Symbols

if TYPE_CHECKING:
    from softbit.chain.chain import Chain

SOURCE = "source"
"""The name of the stream that enters a chain."""


@dataclass(frozen=True)
class Briefing:
    """All that a receiver is told besides its config and the channel's output."""

    side: Array = field(default_factory=lambda: np.zeros(0, np.uint8))
    """The side information, where the chain delivers it free of errors."""

    layout: Stream | None = None
    """The source's layout, where the config fixes it."""

    channel: Channel | None = None
    """The channel at the chain's rate."""

    oracles: Mapping[int, Signal] = field(default_factory=dict)
    """The input of each stage that declares an oracle, by its position."""


@dataclass(frozen=True)
class Step:
    """One stage's work: all the streams after it, and the bits of side information that it wrote."""

    stage: Stage
    signal: Signal
    side_bits: int
    notes: Mapping[str, object] = field(default_factory=dict)
    """What the stage tells of its choices. No receiver sees it."""


@dataclass(frozen=True)
class Transmission:
    """An encoded source."""

    original: Stream
    steps: tuple[Step, ...]
    wire: Stream
    """What enters the channel: the header if it is sent, then the streams by priority."""

    channel: Channel
    briefing: Briefing
    side_bits: int
    """What the side information costs, with its protection if it is sent."""

    channel_bits: int
    """The size of the whole transmission, side information included."""

    rate: float
    """Information bits for each channel bit, as Eb/N0 counts them."""

    designed_for_channel: bool
    """Whether a stage looked at the channel while it encoded."""

    @property
    def channel_uses(self) -> float:
        """The channel symbols that carry it. The last counts whole, even if it has room to spare."""
        return _uses(self.channel_bits, self.channel)

    def over(self, channel: Channel) -> Transmission:
        """Return the same values, bound for another channel."""
        met = _at_rate(channel, self.rate, self.channel_bits)
        return replace(self, channel=met, briefing=replace(self.briefing, channel=met))


class Transmitter:
    """Encodes one source. `Chain.encode` is the way to use it."""

    def __init__(self, chain: Chain, original: Stream, agreed: bool) -> None:
        self._chain, self._original, self._agreed = chain, original, agreed
        self._stages = chain.assembled(type(original))
        self._header = chain.sent_header
        self._limit = chain.budget.limit(original, chain.medium) if chain.budget else None
        self._side = SideWriter()
        self._designed = False

    def run(self) -> Transmission:
        if self._original.frames != 1 and not self._chain.encodes_batches:
            raise InputError(f"This chain encodes one frame at a time, not {self._original.frames}.")
        if not self._agreed:
            write_layout(self._original, self._side)
        signal = Signal({SOURCE: self._original})
        steps, oracles, redundancy, information = [], {}, 0, None
        for position, stage in enumerate(self._stages):
            selected = stage.select(signal)
            if stage.streams is not None and not selected:
                notice(f"{stage.name}: streams = {list(stage.streams)} matches none of {_listed(signal)}.")
            if stage.uses_oracle():
                oracles[position] = selected
            context = self._context(position, signal, selected, len(self._side))
            output = _run(stage, selected, context, forecast=False)
            self._designed |= read_channel(context)
            if isinstance(stage, FECCode) and not any(isinstance(s, Symbols) for s in selected.values()):
                redundancy += output.size - (selected.size if context.carried is None else context.carried)
            elif isinstance(stage, FECCode) and information is None:
                information = self._unprotected_size(position, signal) - redundancy
            signal = signal.replacing(selected, output)
            self._side.bits(context.side.to_bits())
            steps.append(Step(stage, signal, len(context.side), context.notes))
        if isinstance(self._original, Bits):
            information = self._original.size
        elif information is None:
            information = signal.size - redundancy
        return self._finished(signal, tuple(steps), oracles, information)

    def _unprotected_size(self, position: int, signal: Signal) -> int:
        """Return what the later source coders would give without channel codes: a code on symbols swells that."""
        for later, stage in enumerate(self._stages[position:], position):
            if not isinstance(stage, FECCode) and (selected := stage.select(signal)):
                context = self._context(later, signal, selected, len(self._side))
                signal = signal.replacing(selected, stage.forecast(selected, context))
        return signal.size

    def _context(self, position: int, signal: Signal, selected: Signal, earlier_side: int) -> Encoding:
        side = SideWriter()
        forecast = partial(self._forecast, position, signal, selected, earlier_side, side)
        return Encoding(side, self._chain.medium, self._limit, forecast, later=self._stages[position + 1 :])

    def _forecast(
        self, position: int, signal: Signal, old: Signal, earlier: int, side: SideWriter, new: Signal, more: int
    ) -> int:
        """Return the size of the transmission if the stage at `position` turned `old` into `new`."""
        own = SideWriter()
        _send_decoder_side(self._stages[position], old, own)
        side_bits = earlier + len(side) + more + len(own)
        signal = signal.replacing(old, new)
        for later, stage in enumerate(self._stages[position + 1 :], position + 1):
            selected = stage.select(signal)
            context = self._context(later, signal, selected, side_bits)
            signal = signal.replacing(selected, _run(stage, selected, context, forecast=True))
            self._designed |= read_channel(context)
            side_bits += len(context.side)
        return signal.size + self._side_cost(side_bits)

    def _side_cost(self, side_bits: int) -> int:
        return self._header.length(side_bits) if self._header else side_bits

    def _finished(
        self, signal: Signal, steps: tuple[Step, ...], oracles: dict[int, Signal], information: int
    ) -> Transmission:
        side, medium = self._side.to_bits(), self._chain.medium
        side_bits = self._side_cost(len(side))
        total = signal.size + side_bits
        if self._limit is not None and total > self._limit:
            notice(f"The chain sends {total:,} bits, which is over its budget of {self._limit:,}.")
        rate = max(information, 1) / max(total, 1)
        channel = _at_rate(medium, rate, total)
        briefing = Briefing(
            side[:0] if self._header else side, self._original.layout() if self._agreed else None, channel, oracles
        )
        wire = self._wire(signal, side)
        return Transmission(self._original, steps, wire, channel, briefing, side_bits, total, rate, self._designed)

    def _wire(self, signal: Signal, side: Array) -> Stream:
        streams = list(signal.by_priority().items())
        if self._header:
            if isinstance(streams[0][1], Samples):
                raise ConfigError(
                    'A header of bits cannot share the channel with samples. Set side_info = "ideal", '
                    "or turn the samples into bits."
                )
            streams.insert(0, ("header", Bits(self._header.encode(side)).take([0] * signal.frames)))
        medium, (_, first) = self._chain.medium, streams[0]
        wanted = (type(first),) if isinstance(first, medium.takes) else medium.takes
        for name, stream in streams:
            if not isinstance(stream, wanted):
                raise mismatch(f"the stream {name!r}", type(stream), f"the channel ({medium.name})", wanted)
        rows = first.rows if len(streams) == 1 else np.concatenate([s.rows for _, s in streams], axis=1)
        if isinstance(first, Symbols):
            return Symbols(rows, alphabet=max(getattr(stream, "alphabet", 1) for _, stream in streams))
        return type(first)(rows)


def _uses(bits: int, channel: Channel) -> float:
    return float(math.ceil(bits / channel.bits_per_use - 1e-6))


def _at_rate(channel: Channel, rate: float, bits: int) -> Channel:
    """Return the channel as so many bits meet it, each of which carries `rate` information bits."""
    return channel.at_rate(rate * (max(bits, 1) / max(_uses(bits, channel), 1)))


def _run(stage: Stage, selected: Signal, context: Encoding, forecast: bool) -> Signal:
    if not selected:
        return selected
    try:
        output = (stage.forecast if forecast else stage.encode)(selected, context)
    except ConfigError as error:
        named = str(error).startswith(f"{stage.name}: ")
        raise ConfigError(str(error) if named else f"{stage.name}: {error}") from None
    _send_decoder_side(stage, selected, context.side)
    return output


def _send_decoder_side(stage: Stage, selected: Signal, side: SideWriter) -> None:
    decoder = stage.soft_decoder
    if decoder and decoder.sends_side():
        for stream in stage.soft_streams(selected).values():
            decoder.send_side(stream if stream.frames else stream.blank(), side)


def _listed(signal: Signal) -> str:
    return ", ".join(f"{name} ({type(stream).__name__})" for name, stream in signal.items())
