"""Signals: the sets of named streams that stages hand to one another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from softbit.config.errors import InputError
from softbit.signals.streams import Stream


class Signal(Mapping[str, Stream]):
    """Named streams (subbands, colour planes, layers), in order: all that lies between two stages.

    >>> from softbit import Bits
    >>> signal = Signal({"rest": Bits([0, 1, 1], priority=1), "first": Bits([1])})
    >>> list(signal.by_priority()), signal.size
    (['first', 'rest'], 4)
    """

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self._streams = dict(streams)

    def __getitem__(self, name: str) -> Stream:
        return self._streams[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)

    def __repr__(self) -> str:
        return f"Signal({self._streams})"

    @property
    def frames(self) -> int:
        """The number of frames in the batch."""
        return max((stream.frames for stream in self.values()), default=0)

    @property
    def size(self) -> int:
        """The number of values in one frame of all the streams together."""
        return sum(stream.size for stream in self.values())

    @property
    def only(self) -> Stream:
        """The stream of a signal that has just one."""
        if len(self) != 1:
            raise InputError(f"This signal has the streams {list(self)}; pick one by name.")
        return next(iter(self.values()))

    def layout(self) -> Signal:
        """Return the streams without their content."""
        return Signal({name: stream.layout() for name, stream in self.items()})

    def blank(self, frames: int = 1) -> Signal:
        """Return what a receiver that has learnt nothing would give."""
        return Signal({name: stream.blank(frames) for name, stream in self.items()})

    def by_priority(self) -> Signal:
        """Return the streams with the most important first; equals keep their order."""
        return Signal(dict(sorted(self.items(), key=lambda item: item[1].priority)))

    def replacing(self, old: Signal, new: Signal) -> Signal:
        """Return this signal with the streams of `new` standing where those of `old` stood."""
        streams: dict[str, Stream] = {}
        fresh = {name: stream for name, stream in new.items() if name not in old}
        if clash := [name for name in fresh if name in self]:
            raise InputError(f"Two streams would be named {clash[0]!r}.")
        for name, stream in self.items():
            if name not in old:
                streams[name] = stream
            elif name in new:
                streams[name] = new[name]
            else:
                streams |= fresh
        return Signal(streams | fresh)
