"""Stages: the links of a chain.

A stage works in three steps. The transmitter calls `encode`. The receiver calls `plan` once, with nothing but
the layout that went in and the stage's side information, and then `decode` for each batch of trials.

Most stages treat each stream by itself, and implement `encode_stream`, `plan_stream` and `decode_stream`.
One that splits, merges or compares streams overrides `encode`, `plan` and `decode` instead.
"""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from softbit.codes.codebook import Code
from softbit.config.component import Component
from softbit.config.errors import PluginError
from softbit.config.registry import Registry
from softbit.interfaces.contexts import Decoding, Encoding, Plan, StreamPlan
from softbit.interfaces.decoder import SoftDecoder
from softbit.signals.side import SideReader
from softbit.signals.streams import Bits, LLRs, Signal, Stream

Patterns = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value, json_schema_input_type=str | list[str]),
]
"""Names of streams, with `*` and `?` as wildcards."""


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


class Stage(Component):
    """The base of `SourceCoder`, `Multiplexer` and `FECCode`."""

    interface = "Stage"

    takes: ClassVar[tuple[type[Stream], ...]]
    """The types of stream that it acts on. Others pass it by."""

    gives: ClassVar[type[Stream] | None] = None
    """The type that it makes of them, or `None` for the type that it was given."""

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
        decoder = getattr(self, "decoder", None)
        return decoder if isinstance(decoder, SoftDecoder) else None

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
        """Encode one stream, writing to `context.side` whatever `plan_stream` will need."""
        raise PluginError(f"{type(self).__name__} must implement `encode_stream`, or `encode`.")

    def plan_stream(self, layout: Any, side: SideReader) -> StreamPlan:
        """Read one stream's side information. By default there is none, and a blank frame shows the layout."""
        return StreamPlan(layout, self.encode_stream(layout.blank(), Encoding()).layout())

    def decode_stream(self, received: Any, plan: StreamPlan, context: Decoding) -> Stream:
        """Return the best estimate of a batch, in the layout `plan.source`, whatever was received."""
        raise PluginError(f"{type(self).__name__} must implement `decode_stream`, or `decode`.")

    def encode(self, signal: Signal, context: Encoding) -> Signal:
        coded = {name: self.encode_stream(stream, context) for name, stream in signal.items()}
        return Signal({name: returned(stream, self, "encode_stream") for name, stream in coded.items()})

    def plan(self, layout: Signal, side: SideReader) -> Plan:
        """Read the side information of all streams. By default, by `plan_stream` or else from a blank frame."""
        if type(self).encode_stream is Stage.encode_stream and type(self).plan_stream is Stage.plan_stream:
            return Plan(layout, self.encode(layout.blank(), Encoding()).layout())
        plans = {name: self.plan_stream(stream, side) for name, stream in layout.items()}
        return Plan(layout, Signal({name: plan.coded for name, plan in plans.items()}), plans)

    def decode(self, received: Signal, plan: Plan, context: Decoding) -> Signal:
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
        if context.feedback is not None and result.feedback is not None:
            context.feedback[name] = result.feedback
        return result.extrinsic or result.estimate

    def pass_priors(self, priors: Mapping[str, LLRs], plan: Plan) -> Mapping[str, LLRs]:
        """Turn LLRs of the bits that went in into LLRs of those that came out, so decoders can iterate across it."""
        return {}

    def forecast(self, signal: Signal, context: Encoding) -> Signal:
        """Return the layout that `encode` would give, and write as many bits of side information.

        A stage that fills a budget asks this of the later ones, many times. Override it if there is a short cut.
        """
        if self.fixed_layout:
            coded = self.plan(signal.layout(), SideReader()).coded
            # What an entropy code further on makes of symbols or samples depends on their content.
            if not signal.frames or all(isinstance(stream, Bits) for stream in coded.values()):
                return coded
        filled = {name: stream if stream.frames else stream.blank() for name, stream in signal.items()}
        return self.encode(Signal(filled), context)

    def imitate(self, signal: Signal, plan: Plan) -> Signal:
        """Encode a training signal. A stage that adapts to its input repeats the choices in `plan` instead."""
        return self.encode(signal, Encoding())


def returned(value: object, component: Component, method: str) -> Stream:
    """Return what a component's method gave, which must be a stream."""
    if not isinstance(value, Stream):
        raise PluginError(
            f"{component.name}: `{method}` must return a stream, such as softbit.Bits(array), "
            f"not {type(value).__name__}."
        )
    return value


class SourceCoder(Stage):
    """A transform, a quantiser, an entropy code or a whole codec."""

    interface = "SourceCoder"


class Multiplexer(Stage):
    """Carries several streams in one."""

    interface = "Multiplexer"


class FECCode(Stage):
    """Adds redundancy against errors, or arranges bits for a stage that does. What it adds counts in Eb/N0."""

    interface = "FECCode"
    takes: ClassVar[tuple[type[Stream], ...]] = (Bits,)
    gives: ClassVar[type[Stream] | None] = Bits
    fixed_layout: ClassVar[bool] = True
