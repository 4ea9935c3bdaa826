"""Stages: the links of a chain.

A stage works in three steps. The transmitter calls `encode`. The receiver calls `plan` once, with nothing but
the layout that went in and the stage's side information, and then `decode` for each batch of trials.

Most stages treat each stream by itself, and implement `encode_stream`, `plan_stream` and `decode_stream`.
One that splits, merges or compares streams overrides `encode`, `plan` and `decode` instead. A stage with no side
information may leave out planning. The other methods are optional: each lets a stage take part in something more.

| Method | Serves |
|---|---|
| `forecast` | an earlier stage that fills a budget, faster than `encode` would |
| `pass_priors` | soft decoders that iterate across this stage |
| `imitate` | a later decoder that trains, and successive cancellation |
| `guides` | a later stage that codes this one's residual |
| `design_channels` | a stage for channels so noisy that the chain's header must be stronger too |
| `select`, `soft_streams`, `for_tag` | stages that choose their streams, or spell their keys, in a way of their own |
"""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from softbit.codes.codebook import Code
from softbit.config.component import Component
from softbit.config.errors import PluginError
from softbit.config.registry import Registry
from softbit.interfaces.channel import Channel
from softbit.interfaces.contexts import Decoded, Decoding, Encoding, Plan, Planning, StreamPlan, sharing_channel
from softbit.interfaces.decoder import SoftDecoder
from softbit.interfaces.returns import encoded, returned, returned_as
from softbit.signals.samples import Samples
from softbit.signals.side import SideReader
from softbit.signals.signal import Signal
from softbit.signals.streams import Bits, LLRs, Stream

Patterns = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value, json_schema_input_type=str | list[str]),
]
"""Names of streams, with `*` and `?` as wildcards."""

A_SIGNAL = "softbit.Signal({name: stream})"
_A_STREAM_PLAN = "StreamPlan(layout, Bits.layout_of(n))"


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """Whether a stream's name fits any of the patterns.

    >>> matches("LL3", ("LL*", "HL3"))
    True
    """
    return any(fnmatchcase(name, pattern) for pattern in patterns)


class Stage(Component):
    """The base of `SourceCoder`, `Multiplexer`, `FECCode` and `Modem`. See `FECCode` for an example."""

    interface = "Stage"

    takes: ClassVar[tuple[type[Stream], ...]]
    """The types of stream that it acts on. Others pass it by."""

    gives: ClassVar[type[Stream] | None] = None
    """The type that it makes of them, or `None` for the type that it was given."""

    also_gives: ClassVar[tuple[type[Stream], ...]] = ()
    """The further types of a stage that branches, such as the samples of a residual beside the bits of its base."""

    soft_input: ClassVar[bool] = False
    """Whether it decodes from LLRs and posteriors. If not, it is given hard decisions."""

    fixed_layout: ClassVar[bool] = False
    """Whether the output's layout follows from the input's, with no side information.

    Such a stage must encode a batch of frames at once. Any other is given one frame at a time.
    """

    offers: ClassVar[tuple[type[Code], ...]] = ()
    """The descriptions in its plans. A stage that offers one declares a field `decoder: SoftDecoder | None`."""

    streams: Patterns | None = Field(
        default=None, description='The streams to act on, as in ["LL*"]. By default, all of a type that fits.'
    )

    @property
    def soft_decoder(self) -> SoftDecoder | None:
        """The value of the field `decoder`, if the stage has one. It then decodes in place of `decode_stream`."""
        decoder = getattr(self, "decoder", None)
        return decoder if isinstance(decoder, SoftDecoder) else None

    @model_validator(mode="after")
    def _declares_types(self) -> Self:
        if not isinstance(getattr(self, "takes", None), tuple):
            raise ValueError("The class must list the streams that it acts on, as in `takes = (softbit.Bits,)`.")
        return self

    @model_validator(mode="after")
    def _decoder_fits(self) -> Self:
        def fits(decoder: SoftDecoder | type[SoftDecoder]) -> bool:
            return any(issubclass(code, decoder.decodes) for code in self.offers)

        if (decoder := self.soft_decoder) and not fits(decoder):
            fitting = sorted(name for name, cls in Registry(SoftDecoder).items() if fits(cls))
            raise ValueError(
                f"The decoder {decoder.name!r} needs a {' or '.join(c.__name__ for c in decoder.decodes)}, "
                f"which {self.name!r} does not offer. Decoders that fit: {', '.join(fitting) or 'none'}."
            )
        return self

    def for_tag(self) -> Self | None:
        """Return this stage as a stream's tag knows it: in one spelling, where its keys allow several.

        `None` says that the transmitter does nothing, so that a receiver may add the stage by itself.
        """
        return self

    @classmethod
    def usage(cls, instead_of: type) -> str:
        return f'It goes in a chain, as in stages = ["{cls.name}"].'

    def design_channels(self, channel: Channel) -> tuple[Channel, ...]:
        """Return the channels that its output is to survive, given the chain's. The usual header is repeated to match.

        Both ends must return some or both none, but they need not be the same ones.
        """
        return ()

    def select(self, signal: Signal) -> Signal:
        """Return the streams that this stage acts on."""
        return Signal(
            {
                name: stream
                for name, stream in signal.items()
                if isinstance(stream, self.takes) and (self.streams is None or matches(name, self.streams))
            }
        )

    def soft_streams(self, signal: Signal) -> Signal:
        """Return those of its input streams that the soft decoder estimates. Each needs a plan with a code."""
        return signal

    def encode_stream(self, stream: Any, context: Encoding) -> Stream:
        """Encode one stream, of a type in `takes`, and return a stream of the type `gives`.

        `stream.data` has the shape `(frames, ...)`. Write to `context.side` whatever `plan_stream` will need:
        nothing else reaches the receiver. To refuse a length, such as part of a block, raise `softbit.InputError`,
        in `plan_stream` too if it has one: a stage that fills a budget then passes that length over.
        """
        raise PluginError(f"{type(self).__name__} must implement `encode_stream`, or `encode`.")

    def plan_stream(self, layout: Any, side: SideReader) -> StreamPlan:
        """Read one stream's side information, and return `StreamPlan(layout, coded layout, description)`.

        In a chain `side` is a `Planning`, which also has the `channel`. By default there is no side information,
        and encoding a blank frame shows the coded layout.
        """
        with sharing_channel(side, Encoding()) as context:
            coded = encoded(self.encode_stream(blank := layout.blank(), context), blank, self)
        if type(self).plan_stream is Stage.plan_stream:
            self._refuse_unread_side(context, "plan_stream")
        return StreamPlan(layout, coded.layout())

    def _refuse_unread_side(self, context: Encoding, method: str) -> None:
        if len(context.side) and type(self).plan is Stage.plan:
            cure = ", and set `fixed_layout = False`" * self.fixed_layout
            raise PluginError(f"{self.name}: It writes side information, so it must read that in `{method}`{cure}.")

    def decode_stream(self, received: Any, plan: StreamPlan, context: Decoding) -> Stream:
        """Return the best estimate of a batch, whatever was received: damage must never make it raise.

        `received` has the shape of `plan.coded`: hard decisions, or with `soft_input` whatever the next stage gave,
        whose `softened()` is always LLRs. Return `plan.source.with_data(values, lost)`, or `LLRs` or `Posteriors`.
        Mark what is known to be wrong in the mask `lost`, and tell `context.report_loss`.
        """
        raise PluginError(f"{type(self).__name__} must implement `decode_stream`, or `decode`.")

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        """Encode all the selected streams. Those returned take their place in the signal."""
        return Signal({name: encoded(self.encode_stream(one, context), one, self) for name, one in signal.items()})

    def plan(self, layout: Signal, side: SideReader) -> Plan:
        """Read the side information of all streams. By default, by `plan_stream` or else from a blank frame."""
        if type(self).encode_stream is Stage.encode_stream and type(self).plan_stream is Stage.plan_stream:
            with sharing_channel(side, Encoding()) as context:
                coded = returned_as(Signal, self.encode(layout.blank(), context), self, "encode", A_SIGNAL)
            self._refuse_unread_side(context, "plan")
            return Plan(layout, coded.layout())
        plans = {name: self.plan_stream(stream, side) for name, stream in layout.items()}
        for plan in plans.values():
            returned_as(StreamPlan, plan, self, "plan_stream", _A_STREAM_PLAN)
            returned_as(Stream, plan.coded, self, "plan_stream", f"a layout second, as in {_A_STREAM_PLAN}")
        return Plan(layout, Signal({name: plan.coded for name, plan in plans.items()}), plans)

    def decode(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
        """Decode the streams of `plan.coded`, and return an estimate of each stream of `plan.source`."""
        decoded = {}
        for name, stream in received.items():
            if self.soft_decoder:
                decoded[name] = self.decode_softly(name, stream, plan.streams[name], context)
            else:
                decoded[name] = returned(self.decode_stream(stream, plan.streams[name], context), self, "decode_stream")
        return Signal(decoded)

    def decode_softly(self, name: str, received: Stream, plan: StreamPlan, context: Decoding) -> Stream:
        """Decode one stream with the soft decoder, passing priors in and extrinsic values out."""
        assert self.soft_decoder
        llrs = received.softened()
        result = self.soft_decoder.decode(llrs, plan, context.priors.get(name), context.feedback is not None)
        returned_as(Decoded, result, self.soft_decoder, "decode", "softbit.Decoded(estimate)")
        returned_as(Stream, result.estimate, self.soft_decoder, "decode", "a stream in its `Decoded`")
        if context.feedback is not None and result.feedback is not None:
            context.feedback[name] = result.feedback
        for frame, what in result.losses:
            context.report_loss(frame, what)
        return result.extrinsic or result.estimate

    def pass_priors(self, priors: Mapping[str, LLRs], plan: Plan) -> Mapping[str, LLRs]:
        """Turn LLRs of the bits that went in into LLRs of those that came out, so decoders can iterate across it."""
        return {}

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        """Return the layout that `encode` would give, and write as many bits of side information.

        A stage that fills a budget asks this of the later ones, many times. Override it if there is a short cut.
        """
        if self.fixed_layout:
            with sharing_channel(context, Planning()) as side:
                coded = self.plan(signal.layout(), side).coded
            # What an entropy code further on makes of symbols or samples depends on their content.
            if not signal.frames or all(isinstance(stream, Bits) for stream in coded.values()):
                return coded
        filled = {name: stream if stream.frames else stream.blank() for name, stream in signal.items()}
        return self.encode(Signal(filled), context)

    def imitate(self, signal: Signal, plan: Plan) -> Signal:
        """Encode another signal at the receiver. A stage that adapts to its input repeats the choices in `plan`."""
        return self.encode(signal, Encoding())

    def guides(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
        """For a stage that gives residuals with a `guide`: rebuild each guide from its other streams, in `received`.

        The result is `Samples` under each residual's name. Later stages, and this one, get it by `Decoding.guide`.
        """
        return Signal({})


class SourceCoder(Stage):
    """A transform, a quantiser, an entropy code or a whole codec.

    This one scales samples to a peak of 1, and tells its decoder the factor as side information:

    >>> import softbit
    >>> class Normalise(SourceCoder):
    ...     name = "normalise"
    ...     takes = (softbit.Samples,)
    ...
    ...     def encode_stream(self, stream, context):
    ...         peak = context.side.real(abs(stream.data).max() or 1.0)
    ...         return stream.with_data(stream.data / peak)
    ...
    ...     def plan_stream(self, layout, side):
    ...         return softbit.StreamPlan(layout, layout, details=side.real())
    ...
    ...     def decode_stream(self, received, plan, context):
    ...         return plan.source.with_data(received.data * plan.details)
    >>> result = softbit.Chain(stages=[Normalise()]).transmit([2.0, -4.0])
    >>> result.received.data.tolist(), result.estimate.data.tolist(), result.transmission.side_bits
    ([[0.5, -1.0]], [[2.0, -4.0]], 16)
    """

    interface = "SourceCoder"


class Multiplexer(Stage):
    """Carries several streams in one, or one in several. It overrides `encode` and `decode`, which see them all.

    With side information it overrides `plan` too. This one branches, so that two codes protect one message:

    >>> import softbit
    >>> class Fork(Multiplexer):
    ...     name = "fork"
    ...     takes = (softbit.Bits,)
    ...     soft_input = fixed_layout = True
    ...
    ...     def encode(self, signal, context):
    ...         return softbit.Signal({"left": signal.only, "right": signal.only})
    ...
    ...     def decode(self, received, plan, context):
    ...         llrs = sum(stream.softened().data for stream in received.values())
    ...         return softbit.Signal({name: softbit.LLRs(llrs) for name in plan.source})
    >>> coder = softbit.Coder([Fork(), {"use": "repetition", "streams": "left"}])
    >>> coder.encode([1, 0]).tolist()
    [1, 1, 1, 0, 0, 0, 1, 0]
    """

    interface = "Multiplexer"


class FECCode(Stage):
    """Adds redundancy against errors, or arranges bits for a stage that does. What it adds counts in Eb/N0.

    It maps `(frames, k)` bits to `(frames, n)`, padding or refusing a `k` that does not suit it.
    This one sends the message twice:

    >>> import numpy as np, softbit
    >>> class Twice(FECCode):
    ...     name = "twice"
    ...     soft_input = True
    ...
    ...     def encode_stream(self, stream, context):
    ...         return softbit.Bits(np.tile(stream.data, 2), priority=stream.priority)
    ...
    ...     def decode_stream(self, received, plan, context):
    ...         first, second = np.split(received.softened().data, 2, axis=1)
    ...         return softbit.LLRs(first + second)
    >>> softbit.Coder(Twice()).decode([3.0, 0.5, -1.0, -2.0]).tolist()
    [0, 1]

    To be decoded by soft decoders instead, a code sets `offers`, returns its description from `plan_stream` as
    `StreamPlan(layout, Bits.layout_of(n), description)`, and declares `decoder: SoftDecoder | None = None`.
    See `softbit.Trellis` and `softbit.ParityCheck` for how to make one.
    """

    interface = "FECCode"
    takes: ClassVar[tuple[type[Stream], ...]] = (Bits,)
    gives: ClassVar[type[Stream] | None] = Bits
    fixed_layout: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _no_keys_of_the_decoder(cls, keys: Any) -> Any:
        field = cls.model_fields.get("decoder")
        if field and isinstance(keys, Mapping) and (unknown := [key for key in keys if key not in cls.model_fields]):
            usual = field.get_default(call_default_factory=True, validated_data={})
            if isinstance(usual, Component) and (key := unknown[0]) in type(usual).model_fields:
                raise ValueError(f'`{key}` is the decoder\'s: decoder = {{ use = "{usual.name}", {key} = ... }}.')
        return keys


class Modem(Stage):
    """Turns bits into channel symbols, or lets streams of symbols share the channel. It adds no information.

    Its symbols have a mean power of 1. It decodes from `received.equalized()`, which has the noise's variance:

    >>> import softbit
    >>> class Antipodal(Modem):
    ...     name = "antipodal"
    ...
    ...     def encode_stream(self, stream, context):
    ...         return softbit.Samples(1.0 - 2.0 * stream.data + 0j, priority=stream.priority)
    ...
    ...     def decode_stream(self, received, plan, context):
    ...         symbols = received.equalized()
    ...         return softbit.LLRs(4 * symbols.data.real / (symbols.noise_variance + 1e-9))
    >>> softbit.Coder(Antipodal()).decode([0.9 + 0.1j, -1.2j - 0.4], noise_variance=0.5).tolist()
    [0, 1]
    """

    interface = "Modem"
    takes: ClassVar[tuple[type[Stream], ...]] = (Bits,)
    gives: ClassVar[type[Stream] | None] = Samples
    soft_input: ClassVar[bool] = True
    fixed_layout: ClassVar[bool] = True
