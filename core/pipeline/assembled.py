"""What the transmitter and the receiver need to know of a chain."""

from typing import Protocol

from softbit.interfaces.channel import Channel
from softbit.interfaces.stage import Stage
from softbit.pipeline.header import Header
from softbit.signals.streams import Stream


class AssembledChain(Protocol):
    """Stages that are known to fit together, and their channel. A `Chain` is one."""

    def assembled(self, source: type[Stream]) -> tuple[Stage, ...]:
        """Return the stages that run on this type of source."""

    def limit(self, source: Stream) -> int | None:
        """Return the budget for this source in channel bits, if there is one."""

    @property
    def medium(self) -> Channel:
        """The channel, or a perfect wire."""

    @property
    def sent_header(self) -> Header | None:
        """What protects the side information, if that is sent."""

    @property
    def encodes_batches(self) -> bool:
        """Whether all frames get the same plan."""

    @property
    def iterations(self) -> int:
        """The passes of the soft decoders."""
