"""The interfaces around a chain's stages: sources, channels and metrics."""

import hashlib
import json
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from softbit.config.component import Component
from softbit.config.errors import ConfigError, PluginError
from softbit.interfaces.stage import returned
from softbit.numerics.randomness import Randomness
from softbit.signals.streams import Array, Bits, Samples, Stream, Symbols

_TRAINING_VALUES = 1 << 18


class Channel(Component):
    """What lies between the transmitter and the receiver."""

    interface = "Channel"

    takes: ClassVar[tuple[type[Stream], ...]] = (Bits,)

    @abstractmethod
    def transmit(self, sent: Any, noise: Randomness) -> Stream:
        """Return what arrives of each frame: `LLRs` or `Bits` for bits, `Samples` for samples."""

    def carry(self, sent: Stream, noise: Randomness) -> Stream:
        """Return what `transmit` gives, checked, and with the values that it marks as lost wiped. Chains call this."""
        received = returned(self.transmit(sent, noise), self, "transmit")
        if received.data.shape != sent.data.shape:
            raise PluginError(f"{self.name}: `transmit` turned {sent!r} into {received!r}; keep the shape.")
        if received.lost is None:
            return received
        return received.with_data(np.where(received.lost, 0, received.data), received.lost)

    @property
    def bits_per_use(self) -> float:
        """How many of the values that it is given travel in one channel symbol."""
        return 1

    def at_rate(self, rate: float) -> Self:
        """Return the channel as a chain meets it that sends `rate` information bits in each channel symbol.

        A channel whose noise is set by Eb/N0 needs this. The chain calls it before `transmit`.
        """
        return self

    def capacity(self) -> float | None:
        """Return the capacity in bits per channel symbol, if it is known."""
        return None


class Wire(Channel):
    """The channel of a chain that names none: all arrives as it was sent."""

    name = "wire"
    takes = (Bits, Samples, Symbols)

    def transmit(self, sent: Stream, noise: Randomness) -> Stream:
        return sent


@dataclass(frozen=True, eq=False)
class Item:
    """One thing to send: a fixed `stream`, or a random `source` that each trial draws from anew."""

    name: str
    stream: Stream | None = None
    source: "Source | None" = None

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever its name or place."""
        if self.stream is None:
            assert self.source is not None
            config = self.source.config(by_content=True)
            return hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()
        data = self.stream.data
        kind = f"{type(self.stream).__name__} {data.dtype} {data.shape} {getattr(self.stream, 'alphabet', '')}"
        return hashlib.sha256(kind.encode() + data.tobytes()).hexdigest()


class Source(Component):
    """What is sent. A random source implements `draw`; a source of fixed content overrides `items`.

    The config of a random source tells the receiver its layout. That of fixed content is side information.
    """

    interface = "Source"

    gives: ClassVar[type[Stream]]

    def kind(self) -> type[Stream]:
        """The type of stream that this source gives."""
        return self.gives

    def items(self) -> Iterator[Item]:
        yield Item(self.name, source=self)

    def draw(self, randomness: Randomness) -> Stream:
        """Return one frame for each trial."""
        raise PluginError(f"{type(self).__name__} must implement `draw`, or `items`.")

    def training(self, item: Item, path: str | None = None) -> list[Stream]:
        """Return the streams to train on when `item` is sent, from `path` if the user names one."""
        if path is not None:
            raise ConfigError(f"The source {self.name!r} cannot read a training set. Remove the key `training`.")
        if item.stream is not None:
            return self.examples(item.stream)
        size = max(self.draw(Randomness("training")).size, 1)
        return [self.draw(Randomness("training", range(min(-(-_TRAINING_VALUES // size), 4096))))]

    @classmethod
    def examples(cls, like: Stream) -> list[Stream]:
        """Return built-in streams of the same sort as `like`, but never `like` itself. It may be a layout."""
        return []


@dataclass(frozen=True)
class Outcome:
    """A batch of trials, as a metric sees it. `original` has one frame, or as many as `estimate`."""

    original: Stream
    estimate: Stream
    channel_bits: int
    """Everything that one trial sent, side information included."""

    channel_uses: float


@dataclass(frozen=True)
class Score:
    """A metric's measurements, one for each trial. Their mean is `sum(totals) / sum(weights)`."""

    totals: Array
    weights: Array

    @classmethod
    def of(cls, totals: ArrayLike, weights: ArrayLike = 1.0) -> Self:
        return cls(*np.broadcast_arrays(np.asarray(totals, np.float64), np.asarray(weights, np.float64)))

    @property
    def mean(self) -> float:
        weight = float(self.weights.sum())
        return float(self.totals.sum()) / weight if weight else 0.0


class Metric(Component):
    """A figure of merit. Its value is `finish` of the mean of the trials' scores."""

    interface = "Metric"

    takes: ClassVar[tuple[type[Stream], ...]] = (Stream,)
    """The types of source that it can judge."""

    label: ClassVar[str] = ""
    """The title of its axis, with the unit."""

    higher_is_better: ClassVar[bool] = True

    statistic: ClassVar[Literal["mean", "errors", "binomial"]] = "mean"
    """Which interval suits it. With "errors", totals count the errors among `weights` values that are not
    independent within a trial. With "binomial", each total is 0 or 1."""

    def check(self, source: type[Stream]) -> None:
        """Raise `ConfigError` unless this metric can judge that type of source."""
        if not issubclass(source, self.takes):
            wanted = " or ".join(kind.__name__ for kind in self.takes)
            raise ConfigError(f"The metric {self.name!r} judges {wanted}, but the source gives {source.__name__}.")

    @abstractmethod
    def measure(self, outcome: Outcome) -> Score:
        """Score each trial of a batch."""

    def finish(self, mean: float) -> float:
        """Turn the mean score into the value to report. It must be monotonic, as it maps intervals too."""
        return mean
