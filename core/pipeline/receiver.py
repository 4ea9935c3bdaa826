"""The receiver: plans from the side information, then runs the stages backward on batches of trials."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from softbit.chain.training import imitations, named
from softbit.config.errors import ConfigError, InputError, PluginError, StreamError, notice
from softbit.config.registry import Registry
from softbit.interfaces.channel import Channel, Source
from softbit.interfaces.contexts import Decoding, Plan, Setup, read_channel
from softbit.interfaces.stage import Stage
from softbit.pipeline.header import read_layout, window
from softbit.pipeline.transmitter import SOURCE, Briefing
from softbit.signals.side import SideReader
from softbit.signals.streams import Array, Bits, LLRs, Signal, Stream

if TYPE_CHECKING:
    from softbit.chain.chain import Chain

Training = Sequence[Stream] | Callable[[Stream], Sequence[Stream]] | None
"""Streams to train on, or a function that finds them once the source's layout is known. By default, built-in ones."""

# A stream that is cut short is padded to the length that its header claims, within these limits.
_MOST_PADDING = 1 << 26
_MOST_PADDING_RATIO = 64

_IN_VAIN = (
    "`iterations` gains nothing here: no extrinsic values reach the inner decoder. The outer decoder must have a "
    "soft output, and each stage between the two must implement `pass_priors`."
)


@dataclass(frozen=True)
class Reception:
    """A decoded batch."""

    estimate: Stream
    signals: tuple[Signal, ...]
    """The estimate of what went into each stage, then what left the channel. Empty if a header was lost."""

    losses: tuple[tuple[int, str], ...]
    """What is known not to have arrived: a frame's number, and a sentence."""


def built_in_training(like: Stream) -> list[Stream]:
    """Return the examples that the registered sources have of this sort of stream."""
    sources = [entry.component for entry in Registry(Source).entries]
    return [example for source in sources if issubclass(source, Source) for example in source.examples(like)]


class _Schedule:
    """The plans of all stages, for one value of the side information."""

    def __init__(self, chain: Chain, briefing: Briefing, bits: Array, training: Training) -> None:
        side = SideReader(bits)
        self.source = briefing.layout or read_layout(side)
        self._iterations, self._training = chain.iterations, training
        self._stages = chain.assembled(type(self.source))
        self._plans: list[Plan] = []
        self._channel, self._setups = briefing.channel or chain.medium, list[Setup]()
        self._layouts = [Signal({SOURCE: self.source})]
        for position, stage in enumerate(self._stages):
            selected = stage.select(self._layouts[-1])
            plan = stage.plan(selected, side) if selected else Plan(selected, selected)
            if stage.soft_decoder and selected:
                soft_output = any(earlier.soft_decoder for earlier in self._stages[:position])
                setup = Setup(side=side, soft_output=soft_output)
                plan = self._prepared(stage, plan, setup, briefing.oracles.get(position, {}))
            self._plans.append(plan)
            self._layouts.append(self._layouts[-1].replacing(selected, plan.coded))
        if side.remaining:
            raise StreamError(f"The side information has {side.remaining} bits that no stage reads.")
        self.wire = self._layouts[-1].by_priority()

    @property
    def suits_any_channel(self) -> bool:
        return not any(map(read_channel, self._setups))

    def _prepared(self, stage: Stage, plan: Plan, setup: Setup, oracle: Mapping[str, Stream]) -> Plan:
        assert stage.soft_decoder
        signals = cache(partial(self._imitations, len(self._plans)))
        streams = dict(plan.streams)
        for name in stage.soft_streams(plan.source):
            training = partial(named, signals, name)
            own = replace(setup, name=name, channel=self._channel, training=training, oracle=oracle.get(name))
            self._setups.append(own)
            try:
                streams[name] = replace(streams[name], prepared=stage.soft_decoder.prepare(streams[name], own))
            except ConfigError as error:
                raise ConfigError(f"{stage.name}, decoder {stage.soft_decoder.name}: {error}") from None
        return replace(plan, streams=streams)

    def _imitations(self, position: int) -> list[Signal]:
        """Run the training set through the stages before `position`."""
        training = built_in_training if self._training is None else self._training
        examples = training(self.source) if callable(training) else training
        return imitations(self._stages[:position], self._plans[:position], examples)

    def decode(self, received: Stream, start: int) -> Reception:
        streams = {}
        mixed = any(np.iscomplexobj(layout.data) for layout in self.wire.values())  # then real streams went as complex
        for name, layout in self.wire.items():
            part = window(received, start, layout.size)
            start += layout.size
            if isinstance(part, type(layout)):
                shape = (part.frames, *layout.shape)
                lost = None if part.lost is None else part.lost.reshape(shape)
                data = part.data.real if mixed and not np.iscomplexobj(layout.data) else part.data
                part = layout.with_data(data.reshape(shape), lost)
            if isinstance(part, Bits) and isinstance(received, Bits):
                part = replace(part, error_rate=received.error_rate)
            streams[name] = part
        arrived = Signal(streams)
        priors: dict[int, Mapping[str, LLRs]] = {}
        soft = [position for position, stage in enumerate(self._stages) if stage.soft_decoder]
        for _ in range(self._iterations - 1 if len(soft) > 1 else 0):
            _, contexts = self._pass(arrived, priors, soft[0], feedback=True)
            earlier, priors = priors, self._priors(contexts)
            if not earlier and not any(priors[position] for position in soft[1:]):
                notice(_IN_VAIN)
        signals, contexts = self._pass(arrived, priors, 0, feedback=False)
        losses = tuple(loss for context in contexts.values() for loss in context.losses)
        return Reception(signals[-1].only.decided(self.source), tuple(reversed(signals)), losses)

    def _pass(
        self, signal: Signal, priors: Mapping[int, Mapping[str, LLRs]], first: int, feedback: bool
    ) -> tuple[list[Signal], dict[int, Decoding]]:
        """Decode from the channel back to the input of the stage at `first`."""
        signals, contexts = [signal], {}
        for position in reversed(range(first, len(self._stages))):
            stage, plan = self._stages[position], self._plans[position]
            contexts[position] = Decoding(priors.get(position, {}), {} if feedback else None)
            streams = {name: signal[name] for name in plan.coded}
            if not (stage.soft_input or stage.soft_decoder):
                streams = {name: stream.decided(plan.coded[name]) for name, stream in streams.items()}
            decoded = stage.decode(Signal(streams), plan, contexts[position]) if plan.source else {}
            if missing := [name for name in plan.source if name not in decoded]:
                raise PluginError(f"{stage.name}: `decode` did not return the stream {missing[0]!r}.")
            signal = Signal({n: (decoded if n in plan.source else signal)[n] for n in self._layouts[position]})
            signals.append(signal)
        return signals, contexts

    def _priors(self, contexts: Mapping[int, Decoding]) -> dict[int, Mapping[str, LLRs]]:
        """Carry the decoders' extrinsic values toward the channel, as priors for the next iteration."""
        priors: dict[int, Mapping[str, LLRs]] = {}
        beliefs: dict[str, LLRs] = {}
        for position in sorted(contexts):
            stage, plan = self._stages[position], self._plans[position]
            priors[position] = {name: beliefs.pop(name) for name in plan.source if name in beliefs}
            beliefs |= contexts[position].feedback or stage.pass_priors(priors[position], plan)
        return priors


class Receiver:
    """Decodes what leaves the channel. It is made by `Chain.receiver`, once for any number of trials."""

    def __init__(self, chain: Chain, briefing: Briefing, training: Training = None) -> None:
        self._chain, self._briefing, self._training = chain, briefing, training
        self._header, self._agreed = chain.sent_header, briefing.layout
        self._known = None if self._header else self._schedule(briefing.side)
        self._latest: tuple[bytes, _Schedule] | None = None

    def over(self, channel: Channel) -> Receiver:
        """Return the receiver for another channel. What was prepared without a look at the channel is kept."""
        other = copy.copy(self)
        other._briefing = replace(self._briefing, channel=channel)
        if self._known and not self._known.suits_any_channel:
            other._known = other._schedule(self._briefing.side)
        if self._latest and not self._latest[1].suits_any_channel:
            other._latest = None
        return other

    def _schedule(self, side: Array) -> _Schedule:
        return _Schedule(self._chain, self._briefing, side, self._training)

    @property
    def length(self) -> int:
        """How many values a frame has on the channel. Only for side information that is not sent."""
        if self._known is None:
            raise ConfigError("With sent side information, the length is known only from the header.")
        return self._known.wire.size

    def decode(self, received: Stream, fallback: Stream | None = None) -> Reception:
        """Decode a batch. Values missing at the end count as lost, and surplus ones are ignored.

        A frame whose header is unreadable raises `StreamError`, unless `fallback` gives the layout in which
        to show it as blank. That is for scoring: a lost picture must count in the mean.
        """
        if len(received.shape) != 1:
            raise InputError(f"A receiver takes (frames, length) values, not {received.data.shape}.")
        if self._known:
            return self._known.decode(received, 0)
        assert self._header
        groups: dict[bytes, list[int]] = {}
        failures: dict[int, StreamError] = {}
        for frame, side in enumerate(self._header.decode(received)):
            if isinstance(side, StreamError):
                failures[frame] = side
            else:
                groups.setdefault(side.tobytes(), []).append(frame)
        parts: list[tuple[list[int], Reception]] = []
        for key, frames in groups.items():
            try:
                schedule = self._checked(key, received.size, fallback)
                batch = received if len(frames) == received.frames else received.take(frames)
                parts.append((frames, self._decoded(schedule, batch, self._header.length(len(key)))))
            except StreamError as error:
                failures |= dict.fromkeys(frames, error)
        if len(parts) == 1 and not failures:
            return parts[0][1]
        if fallback is None:
            raise next(iter(failures.values()), StreamError("The frames of this batch have different headers."))
        return _merged(fallback.blank(received.frames), parts, failures)

    def _checked(self, side: bytes, available: int, expected: Stream | None) -> _Schedule:
        if self._latest is None or self._latest[0] != side:
            bits = np.frombuffer(side, np.uint8)
            # A misread header can ask for what the config cannot do. In a simulation, that loses one frame.
            unworkable = () if expected is None else (ConfigError,)
            with _blaming_header(InputError, ArithmeticError, IndexError, *unworkable):
                if expected is not None:
                    self._peek(bits, expected)
                self._latest = side, self._schedule(bits)
        schedule = self._latest[1]
        if schedule.wire.size > max(_MOST_PADDING, _MOST_PADDING_RATIO * available):
            raise StreamError(f"The header claims {schedule.wire.size:,} bits, but only {available:,} arrived.")
        return schedule

    def _peek(self, bits: Array, expected: Stream) -> None:
        """An undetected error in the source's layout loses the frame: nothing else could be scored."""
        layout = self._agreed or read_layout(SideReader(bits))
        if (type(layout), layout.shape) != (type(expected), expected.shape) or _range(layout) != _range(expected):
            raise StreamError("The header was misread.")

    @staticmethod
    def _decoded(schedule: _Schedule, received: Stream, start: int) -> Reception:
        with _blaming_header(InputError):  # a misread scale can make samples overflow
            reception = schedule.decode(received, start)
        if (missing := start + schedule.wire.size - received.size) <= 0:
            return reception
        cut = tuple((frame, f"the last {missing:,} bits of the stream are missing") for frame in range(received.frames))
        return replace(reception, losses=cut + reception.losses)


def rehearse(receiver: Receiver, wire: Stream) -> None:
    """Plan from an undamaged header, so that a fault of the chain is raised, and never scored as a lost frame."""
    if receiver._header and wire.frames:
        (side,) = receiver._header.decode(wire.take([0]))
        if isinstance(side, StreamError):
            raise side
        receiver._latest = side.tobytes(), receiver._schedule(side)


@contextmanager
def _blaming_header(*faults: type[Exception]) -> Iterator[None]:
    try:
        yield
    except faults as error:
        raise StreamError(f"The header makes no sense: {error}") from error


def _range(stream: Stream) -> int | None:
    return getattr(stream, "peak", None) or getattr(stream, "alphabet", None)


def _merged(blank: Stream, parts: list[tuple[list[int], Reception]], failures: Mapping[int, StreamError]) -> Reception:
    data, lost = blank.data.copy(), np.ones(blank.data.shape, bool)
    losses = [(frame, str(error)) for frame, error in failures.items()]
    for frames, part in parts:
        data[frames] = part.estimate.data
        lost[frames] = False if part.estimate.lost is None else part.estimate.lost
        losses += [(frames[frame], what) for frame, what in part.losses]
    return Reception(blank.with_data(data, lost), (), tuple(sorted(losses)))
