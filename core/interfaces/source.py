"""Sources: what is sent."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from softbit.config.component import Component
from softbit.config.errors import ConfigError, PluginError
from softbit.numerics.randomness import Randomness
from softbit.signals.streams import Stream

_TRAINING_VALUES = 1 << 18


@dataclass(frozen=True)
class Media:
    """A file that a browser can show or play: its bytes, and its type, of audio, an image or video.

    The type is one such as "audio/wav", "image/svg+xml" or "video/webm". Text is refused.
    """

    content: bytes
    media_type: str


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
        if rate := getattr(self.stream, "sample_rate", None):
            kind += f" {float(rate)} Hz"
        return hashlib.sha256(kind.encode() + data.tobytes()).hexdigest()


class Source(Component):
    """What is sent. A random source implements `draw`; a source of fixed content overrides `items`.

    The config of a random source tells the receiver its layout. That of fixed content is side information.

    >>> import softbit
    >>> class Sparse(Source):
    ...     name = "sparse"
    ...     gives = softbit.Bits
    ...     length: int = 8
    ...
    ...     def draw(self, randomness):
    ...         return softbit.Bits(randomness.uniform(self.length) < 0.1)
    >>> Sparse().draw(softbit.Randomness(0, range(3)))
    <Bits: 3 x (8,)>
    """

    interface = "Source"

    gives: ClassVar[type[Stream]]
    """The type of its streams."""

    def kind(self) -> type[Stream]:
        """Return the type of its streams. A source whose type depends on its config overrides this."""
        return self.gives

    def items(self) -> Iterator[Item]:
        """Yield each thing to send, such as each picture of a folder. A random source is one item."""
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

    def present(self, stream: Stream) -> Media | None:
        """Return one frame, sent or received, as a report should show or play it. Pictures need no such help."""
        return None

    @classmethod
    def examples(cls, like: Stream) -> list[Stream]:
        """Return built-in streams of the same sort as `like`, but never `like` itself. It may be a layout."""
        return []
