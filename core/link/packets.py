"""The interface of a link that carries a picture in packets, which may be lost, repeated or out of order."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from numpy.typing import ArrayLike

from softbit.interfaces.stage import SourceCoder
from softbit.signals.streams import Bits, Image, Stream


class ReceivedPicture(ABC):
    """What a `PacketReceiver` has of one picture. It keeps up as further packets are fed."""

    id: int
    """The number that the sender gave it. Other pictures may have the same."""

    call_sign: str
    """The sender's, or empty."""

    name: str
    """Tells it from other pictures, and may be part of a file's name."""

    @property
    @abstractmethod
    def packets(self) -> int:
        """How many different packets of it have arrived."""

    @property
    @abstractmethod
    def wanted(self) -> int:
        """How many more bring the next improvement, or 0 if it is complete."""

    @property
    @abstractmethod
    def tiers(self) -> int:
        """A count that is 0 until there is a picture, and rises whenever that improves."""

    @abstractmethod
    def image(self) -> Image | None:
        """Decode the picture so far, if there is one. Packets that make no sense raise `StreamError`."""

    def progress(self) -> str:
        """Say how many packets there are, and how many more would help."""
        have = f"{self.packets:,} packet{'s' * (self.packets != 1)}"
        if not self.wanted:
            return f"{have}, complete"
        return f"{have}, {self.wanted:,} more for a {'better' if self.tiers else 'first'} picture"


class PacketReceiver(ABC):
    """Collects the packets of any number of pictures, within a bounded memory."""

    @abstractmethod
    def feed(self, data: bytes) -> list[ReceivedPicture]:
        """Take the next bytes that were heard, and return the pictures that gained a packet by them.

        The bytes may be one packet, many, a piece of one or mere noise. None of those raises an error.
        """

    @property
    @abstractmethod
    def pictures(self) -> list[ReceivedPicture]:
        """The pictures that it remembers, the one heard last at the end."""


class PacketFormat(SourceCoder):
    """A stage that makes packets which need nothing beside them, so that they can also be sent without a chain.

    `softbit encode --packets` uses the one that is a chain's only stage, and passes `--packet-bytes`, `--parity` and
    `--loss` on as the keys of those names. `softbit decode` listens with its receiver.
    """

    takes: ClassVar[tuple[type[Stream], ...]] = (Image,)
    gives: ClassVar[type[Stream] | None] = Bits

    @property
    @abstractmethod
    def packet_bits(self) -> int:
        """The size of a packet."""

    @abstractmethod
    def packets(
        self,
        picture: Image | ArrayLike,
        count: int,
        *,
        id: int = 0,
        call_sign: str = "",
        numbers: Iterable[int] | None = None,
        kiss: bool = False,
    ) -> list[bytes]:
        """Return a picture as `count` packets, labelled with its `id` and the sender's `call_sign`.

        `numbers` picks the packets, by default those below `count`. Higher numbers give further packets, which add
        to those of an earlier call with the same other arguments. `kiss` puts each packet in a KISS frame.
        """

    @abstractmethod
    def receiver(self) -> PacketReceiver:
        """Return a receiver that has heard nothing yet."""
