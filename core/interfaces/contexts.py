"""What the chain hands to a stage at each step: encoding, planning and decoding."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from softbit.codes.codebook import Code
from softbit.config.errors import ConfigError, PluginError
from softbit.interfaces.channel import Channel
from softbit.numerics.search import longest
from softbit.signals.samples import Samples
from softbit.signals.side import SideReader, SideWriter
from softbit.signals.signal import Signal
from softbit.signals.streams import Bits, LLRs, Stream

Inner = TypeVar("Inner", "Encoding", "Planning")


class _Watched:
    """The field `channel`. It notes being read, since work that never looked at the channel serves a whole sweep."""

    def __get__(self, context: object, owner: type | None = None) -> Channel | None:
        if context is None:
            return None
        vars(context)["_channel_was_read"] = True
        channel: Channel | None = vars(context)["_channel"]
        return channel

    def __set__(self, context: object, channel: Channel | None) -> None:
        vars(context)["_channel"] = channel


def read_channel(context: Encoding | Planning | Setup) -> bool:
    """Whether anything has looked at this context's channel."""
    return "_channel_was_read" in vars(context)


def unwatched_channel(context: object) -> Channel | None:
    """Return a context's channel, to be passed on. That does not count as looking at it."""
    channel: Channel | None = getattr(context, "__dict__", {}).get("_channel")
    return channel


@contextmanager
def sharing_channel(outer: object, inner: Inner) -> Iterator[Inner]:
    """Lend one context's channel to another. It counts as read only if the borrower reads it."""
    inner.channel = unwatched_channel(outer)
    yield inner
    if read_channel(inner):
        getattr(outer, "channel", None)


@dataclass
class Encoding:
    """The transmitter's context for one stage: where side information goes, and how much may be sent.

    Costs are counted in *channel bits*: the values that enter the channel. In a chain that ends in samples, such as
    one with a modem, those are channel symbols.
    """

    side: SideWriter = field(default_factory=SideWriter)
    """Where the stage writes its side information."""

    channel: _Watched = _Watched()
    """The chain's channel, for a stage that designs for it. The stream must say what it chose.

    It may be any channel, the perfect `wire` of a chain that names none included: check its type, or ask `capacity`.
    """

    limit: int | None = None
    """The budget of the whole transmission in channel bits, if the chain has one."""

    forecast: Callable[[Signal, int], int] | None = None
    """The chain's function behind `cost`."""

    carried: int | None = None
    """Set by a channel code that drops some of its input: how many bits it kept. Eb/N0 depends on it."""

    notes: dict[str, object] = field(default_factory=dict)
    """What the stage wants to tell the user of its choices. It comes back as `Step.notes`, and is not sent."""

    later: tuple[Any, ...] = ()
    """The stages between this one and the channel."""

    def cost(self, output: Signal, side_bits: int = 0) -> int:
        """Return the channel bits of the whole transmission, were this stage to give `output`.

        That includes other streams, later stages, and all side information: what is written so far, and
        `side_bits` more. A layout will do for `output` unless a later stage's cost depends on content.
        """
        return self.forecast(output, side_bits) if self.forecast else output.size + len(self.side) + side_bits

    def fits(self, output: Signal, side_bits: int = 0) -> bool:
        """Whether the transmission keeps to its budget if this stage gives `output`."""
        return self.cost(output, side_bits) <= self._limit()

    def room(self, name: str, side_bits: int = 0) -> int:
        """Return the length of the longest stream of bits, called `name`, that this stage can give."""
        return self.largest(lambda length: Signal({name: Bits.layout_of(length)}), side_bits)

    def largest(self, output: Callable[[int], Signal], side_bits: int = 0) -> int:
        """Return the largest `n` for which `output(n)` fits, or 0. This is `room` for any streams of any type.

        The output must grow with `n`. Sizes that a later stage refuses are passed over.
        """
        limit = self._limit()

        def fits(size: int) -> bool:
            cost = self.cost(output(size), side_bits)
            # A later stage that cuts whatever it gets would let any size fit.
            return cost <= limit and (size <= limit or cost > self.cost(output(min(size // 2, limit)), side_bits))

        return longest(fits, limit)

    def _limit(self) -> int:
        if self.limit is None:
            raise ConfigError("This stage fills a budget, but the chain has none. Add budget = { bpp = 0.5 }.")
        return self.limit


class Planning(SideReader):
    """The receiver's context while a stage plans: the reader of its side information, which also knows the channel."""

    channel = _Watched()
    """The channel, at the chain's rate. A stage that reads it is planned anew at each point of a sweep."""

    def __init__(self, bits: ArrayLike = (), channel: Channel | None = None) -> None:
        super().__init__(bits)
        self.channel = channel


@dataclass(frozen=True)
class StreamPlan:
    """What the receiver knows of one stream before any of it arrives."""

    source: Stream
    """The layout that went into the stage."""

    coded: Stream
    """The layout that came out."""

    code: Code | None = None
    """The description that a soft decoder works from."""

    details: Any = None
    """Whatever else the stage's own `decode_stream` needs."""

    prepared: Any = None
    """What the soft decoder's `prepare` returned."""


@dataclass(frozen=True)
class Plan:
    """What the receiver knows of one stage, from the config and the side information alone."""

    source: Signal
    """The layouts that went into the stage."""

    coded: Signal
    """The layouts that came out."""

    streams: Mapping[str, StreamPlan] = field(default_factory=dict)
    """By the name of the stream that went in."""

    details: Any = None
    """Whatever else the stage's own `decode` needs."""


@dataclass(frozen=True)
class Setup:
    """What a soft decoder, or its source model, may consult while it prepares for one stream."""

    name: str = ""
    """The stream's name."""

    side: SideReader = field(default_factory=SideReader)
    """What its `send_side` wrote."""

    channel: _Watched = _Watched()
    """The channel, at the chain's rate."""

    training: Callable[[], Iterator[Stream]] = lambda: iter(())
    """Yields this stream as each item of the training set would give it, under the same choices."""

    oracle: Stream | None = None
    """Read it as `original`."""

    soft_output: bool = False
    """Whether another soft decoder comes after this one, and so needs to know how far to trust its output."""

    @property
    def original(self) -> Stream:
        """The stream that was sent. Only for a component that declares `uses_oracle`."""
        if self.oracle is None:
            raise PluginError("The original is an oracle: make `uses_oracle` return True to be given it.")
        return self.oracle


@dataclass
class Decoding:
    """The receiver's context for one stage and one batch."""

    priors: Mapping[str, LLRs] = field(default_factory=dict)
    """When the chain iterates: what earlier stages believe of the bits that went into this one."""

    feedback: dict[str, LLRs] | None = None
    """When another iteration follows: the stage puts extrinsic LLRs of the bits that it gave here."""

    losses: list[tuple[int, str]] = field(default_factory=list)
    """What `report_loss` has been told."""

    channel: Channel | None = None
    """The channel, at the chain's rate. On a real link only the received values tell the truth about it."""

    regenerated: Callable[[str, Stream], Stream | None] = lambda name, estimate: None
    """For successive cancellation. Given an estimate of a stream that went into this stage, the channel codes and
    modems before it decode that and encode it again. `lost` marks the frames in which they failed, and `None` says
    that there are no such stages. Return the very same estimate from `decode`, and it is not decoded twice."""

    guide: Callable[[str], Samples | None] = lambda name: None
    """Given the name of a residual, whose layout has a `guide`: the values that it was taken from, decoded ahead of
    their turn. `lost` marks the frames in which they differ from the transmitter's."""

    def report_loss(self, frame: int, what: str) -> None:
        """Tell the user what did not arrive, as in "3 of 40 packets failed their check"."""
        self.losses.append((frame, what))


@dataclass(frozen=True)
class Decoded:
    """The result of a soft decoder."""

    estimate: Stream
    """The best guess at what went into the stage, hard or soft, using all that is known."""

    extrinsic: Stream | None = None
    """If a prior was given: the soft estimate without that prior's own share."""

    feedback: LLRs | None = None
    """If asked for: the extrinsic LLRs of the coded bits."""

    losses: tuple[tuple[int, str], ...] = ()
    """What to tell the user: for each loss, the number of its frame and a sentence."""
