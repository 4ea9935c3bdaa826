"""The test that the packets of a stream of bits pass, as a list decoder needs to know it."""

from abc import ABC, abstractmethod

from softbit.numerics.arrays import Array


class PacketCheck(ABC):
    """An affine test, such as a CRC, that every packet of a stream of bits passes."""

    @abstractmethod
    def equations(self, length: int) -> tuple[Array, int]:
        """Return a `uint64` for each bit of a packet of `length` bits, and a target.

        The packet passes if the exclusive or of the values at its ones equals the target.
        """
