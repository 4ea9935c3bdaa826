"""Running the stages backward on a batch, from what left the channel to an estimate of the source."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from softbit.config.errors import PluginError, notice
from softbit.interfaces.channel import Channel
from softbit.interfaces.contexts import Decoding, Plan
from softbit.interfaces.returns import estimated
from softbit.interfaces.stage import FECCode, Modem, Stage
from softbit.pipeline.plans import Plans
from softbit.signals.samples import Samples
from softbit.signals.signal import Signal
from softbit.signals.streams import LLRs, Stream

Priors = Mapping[int, Mapping[str, LLRs]]
Losses = list[tuple[int, str]]

_IN_VAIN = (
    "`iterations` gains nothing here: no extrinsic values reach the inner decoder. The outer decoder must have a "
    "soft output, and each stage between the two must implement `pass_priors`."
)


def decoded(
    plans: Plans, arrived: Signal, channel: Channel | None = None, iterations: int = 1
) -> tuple[list[Signal], Losses]:
    """Return the estimate of what went into each stage, followed by `arrived`; and the losses that were reported."""
    priors: Priors = {}
    soft = [position for position, stage in enumerate(plans.stages) if stage.soft_decoder]
    for _ in range(iterations - 1 if len(soft) > 1 else 0):
        exchange = _Pass(plans, channel, priors, feedback=True)
        exchange.run(arrived, soft[0])
        earlier, priors = priors, exchange.next_priors()
        if not earlier and not any(priors[position] for position in soft[1:]):
            notice(_IN_VAIN)
    last = _Pass(plans, channel, priors, feedback=False)
    return last.run(arrived, 0)[::-1], last.losses


class _Early(NamedTuple):
    """Streams that a stage decoded ahead of its turn, because a later stage asked."""

    received: dict[str, Stream]
    result: dict[str, Stream]
    losses: Losses


class _Pass:
    """One pass from the channel toward the source.

    A stage may need what an earlier one makes of another stream: a layer to cancel, or the base of a residual.
    That is decoded on demand, and kept for when the earlier stage's turn comes.
    """

    def __init__(self, plans: Plans, channel: Channel | None, priors: Priors, feedback: bool) -> None:
        self._stages, self._plans, self._layouts = plans.stages, plans.plans, plans.layouts
        self._channel, self._priors, self._feedback = channel, priors, feedback
        self._extrinsic: dict[int, dict[str, LLRs] | None] = {}
        self._early: dict[tuple[int, tuple[str, ...]], _Early] = {}
        self._guides: dict[int, Signal] = {}
        self.losses: Losses = []

    def run(self, signal: Signal, first: int) -> list[Signal]:
        """Decode back to the input of the stage at `first`, and return every signal on the way."""
        signals = [signal]
        for position in reversed(range(first, len(self._stages))):
            plan, result = self._plans[position], dict[str, Stream]()
            self._extrinsic[position] = {} if self._feedback else None
            for part in self._parts(position, signal) if plan.source else ():
                early = self._kept(position, part, signal) or self._decoded(position, part, signal)
                result |= early.result
                self.losses += early.losses
            signal = Signal({n: (result if n in plan.source else signal)[n] for n in self._layouts[position]})
            signals.append(signal)
        return signals

    def next_priors(self) -> Priors:
        """Carry the decoders' extrinsic values toward the channel, as priors for the next iteration."""
        priors: dict[int, Mapping[str, LLRs]] = {}
        beliefs: dict[str, LLRs] = {}
        for position, extrinsic in sorted(self._extrinsic.items()):
            stage, plan = self._stages[position], self._plans[position]
            priors[position] = {name: beliefs.pop(name) for name in plan.source if name in beliefs}
            beliefs |= extrinsic or stage.pass_priors(priors[position], plan)
        return priors

    def _parts(self, position: int, signal: Signal) -> list[Plan]:
        """Return a stage's plan whole, or stream by stream if some of its streams are decoded already."""
        plan = self._plans[position]
        parts = _separately(plan) if self._early else []
        return parts if any(self._kept(position, part, signal) for part in parts) else [plan]

    def _kept(self, position: int, plan: Plan, streams: Mapping[str, Stream]) -> _Early | None:
        early = None if self._feedback else self._early.get((position, tuple(plan.coded)))
        return early if early and all(streams[name] is one for name, one in early.received.items()) else None

    def _decoded(self, position: int, plan: Plan, streams: Mapping[str, Stream]) -> _Early:
        stage = self._stages[position]
        context = self._context(position, streams)
        received = {name: streams[name] for name in plan.coded}
        result = stage.decode(_offered(stage, plan, received), plan, context)
        if missing := [name for name in plan.source if name not in result]:
            raise PluginError(f"{stage.name}: `decode` did not return the stream {missing[0]!r}.")
        estimates = {name: estimated(result[name], layout, stage) for name, layout in plan.source.items()}
        return _Early(received, estimates, context.losses)

    def _context(self, position: int, streams: Mapping[str, Stream]) -> Decoding:
        return Decoding(
            self._priors.get(position, {}),
            self._extrinsic.get(position),
            channel=self._channel,
            regenerated=partial(self._regenerated, position),
            guide=partial(self._guide, position, streams),
        )

    def _ahead(self, position: int, plan: Plan, streams: Mapping[str, Stream]) -> dict[str, Stream]:
        early = self._kept(position, plan, streams) or self._decoded(position, plan, streams)
        self._early[position, tuple(plan.coded)] = early
        return early.result

    def _regenerated(self, position: int, name: str, estimate: Stream) -> Stream | None:
        path: list[tuple[Stage, Plan]] = []
        streams = {name: estimate}
        for earlier in reversed(range(position)):
            stage, plan = self._stages[earlier], self._plans[earlier]
            if not streams.keys() & plan.coded.keys():
                continue
            parts = [part for part in _separately(plan) if part.coded.keys() == streams.keys()]
            if not parts or not isinstance(stage, FECCode | Modem):
                break
            streams = self._ahead(earlier, parts[0], streams)
            path.append((stage, parts[0]))
        if not path or any(isinstance(stream, Samples) for stream in streams.values()):
            return None
        message = Signal({key: stream.decided(path[-1][1].source[key]) for key, stream in streams.items()})
        failed = np.zeros(estimate.frames, bool)
        for stream in message.values():
            failed |= False if stream.lost is None else stream.lost.reshape(stream.frames, -1).any(axis=1)
        for stage, plan in reversed(path):
            message = imitated(stage, message, plan)
        lost = failed.reshape(-1, *[1] * len(message.only.shape)) if failed.any() else None
        return replace(message.only, lost=lost)

    def _guide(self, position: int, streams: Mapping[str, Stream], name: str) -> Samples | None:
        makers = [p for p in range(position + 1) if name in self._plans[p].coded and name not in self._plans[p].source]
        if not makers:
            return None
        if (maker := makers[-1]) not in self._guides:
            known = {k: v for k, v in streams.items() if maker == position or k not in self._plans[position].coded}
            for earlier in reversed(range(maker + 1, position)):
                plan = self._plans[earlier]
                parts = [plan] if plan.coded.keys() <= known.keys() else _separately(plan)
                for part in [part for part in parts if part.source and part.coded.keys() <= known.keys()]:
                    result = self._ahead(earlier, part, known)
                    known = {key: stream for key, stream in known.items() if key not in part.coded} | result
            stage, plan = self._stages[maker], self._plans[maker]
            context = Decoding(losses=self.losses, channel=self._channel)
            received = {key: known[key] for key in plan.coded if key in known}
            self._guides[maker] = stage.guides(_offered(stage, plan, received), plan, context)
        guide = self._guides[maker].get(name)
        return guide if isinstance(guide, Samples) else None


def imitated(stage: Stage, signal: Signal, plan: Plan) -> Signal:
    """Encode a batch again, under the choices in a stage's plan."""
    if stage.fixed_layout or signal.frames == 1:
        return stage.imitate(signal, plan)
    frames = [Signal({name: stream.take([i]) for name, stream in signal.items()}) for i in range(signal.frames)]
    coded = [stage.imitate(frame, plan) for frame in frames]
    return Signal(
        {name: plan.coded[name].with_data(np.concatenate([c[name].data for c in coded])) for name in coded[0]}
    )


def _offered(stage: Stage, plan: Plan, received: Mapping[str, Stream]) -> Signal:
    """Return streams as a stage takes them: as they are, or as hard decisions."""
    if stage.soft_input or stage.soft_decoder:
        return Signal(received)
    return Signal({name: stream.decided(plan.coded[name]) for name, stream in received.items()})


def _separately(plan: Plan) -> list[Plan]:
    """Return a plan for each stream, if the stage treats each by itself; else the plan as it is."""
    if len(plan.coded) < 2 or not plan.source.keys() == plan.coded.keys() == plan.streams.keys():
        return [plan]
    return [
        Plan(Signal({name: plan.source[name]}), Signal({name: plan.coded[name]}), {name: own}, plan.details)
        for name, own in plan.streams.items()
    ]
