"""The description of polar codes, and of any other code that freezes inputs of Arikan's transform."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from softbit.codes.codebook import Code
from softbit.config.errors import ConfigError
from softbit.numerics.arrays import Array

_MOST_CHECK_BITS = 64


def _none() -> Array:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class PolarBlock:
    """The words x = u F, where F is the Kronecker power of [[1, 0], [1, 1]] of side `size`, with no bit reversal.

    Arikan, "Channel polarization: a method for constructing capacity-achieving codes for symmetric binary-input
    memoryless channels", 2009.

    >>> PolarBlock(4, message=np.array([2, 3]), sent=np.arange(4)).frozen.tolist()
    [True, True, False, False]
    """

    size: int
    """N, a power of two."""

    message: Array
    """The position in u of each message bit. Positions that are neither here nor in `checks` are frozen to zero."""

    sent: Array
    """The position in x of each bit that is sent. One may come several times, or never."""

    shortened: Array = field(default_factory=_none)
    """Positions in x that are zero in every word."""

    checks: Array = field(default_factory=_none)
    """The positions of up to 64 bits that follow from the message, such as a CRC."""

    terms: Array = field(default_factory=_none)
    """Check bit j is bit j of the exclusive or of `target` and of these `uint64`, at the message's ones."""

    target: int = 0

    systematic: bool = False
    """Whether the message and its checks stand at their positions in x, and not in u. The same inputs are frozen."""

    def __post_init__(self) -> None:
        if self.size < 1 or self.size & self.size - 1:
            raise ConfigError(f"The size of a polar transform is a power of two, unlike {self.size}.")
        for name in ("message", "sent", "shortened", "checks"):
            positions = np.array(getattr(self, name), np.int64)
            if positions.ndim != 1 or (positions.size and not 0 <= positions.min() <= positions.max() < self.size):
                raise ConfigError(f"`{name}` of a polar block lists positions from 0 to {self.size - 1}.")
            object.__setattr__(self, name, positions)
        object.__setattr__(self, "terms", np.array(self.terms, np.uint64))
        if np.count_nonzero(~self.frozen) != len(self.message) + len(self.checks):
            raise ConfigError("A polar block has two bits at one position.")
        if len(self.checks) > _MOST_CHECK_BITS or len(self.terms) != (len(self.message) if len(self.checks) else 0):
            raise ConfigError(f"A polar block has up to {_MOST_CHECK_BITS} checks, with a term for each message bit.")

    @cached_property
    def frozen(self) -> Array:
        """For each position of u, whether it is always zero."""
        frozen = np.ones(self.size, bool)
        frozen[self.message] = frozen[self.checks] = False
        return frozen


@dataclass(frozen=True, eq=False)
class PolarCode(Code):
    """A frame as consecutive polar blocks: block i is of the kind `kinds[order[i]]`, and takes the next message bits.

    The frame ends with `padding` zeros that carry nothing.
    """

    kinds: tuple[PolarBlock, ...]
    order: Array
    padding: int = 0

    @cached_property
    def message_starts(self) -> Array:
        """Where each block's message starts in the frame, and then the frame's length."""
        return self._starts([len(kind.message) for kind in self.kinds])

    @cached_property
    def coded_starts(self) -> Array:
        """Where each block starts in the coded frame, and then where the padding does."""
        return self._starts([len(kind.sent) for kind in self.kinds])

    @property
    def coded_length(self) -> int:
        """The bits of a coded frame."""
        return int(self.coded_starts[-1]) + self.padding

    def offsets(self, kind: int, frames: int) -> tuple[Array, Array]:
        """Return where the blocks of one kind start in a flattened batch of messages, and in one of coded frames."""
        if (latest := self._offsets.get(kind)) is None or latest[0] != frames:
            blocks, rows = np.flatnonzero(self.order == kind), np.arange(frames)[:, None]
            latest = self._offsets[kind] = (
                frames,
                (rows * self.message_starts[-1] + self.message_starts[blocks]).ravel(),
                (rows * self.coded_length + self.coded_starts[blocks]).ravel(),
            )
        return latest[1:]

    @cached_property
    def _offsets(self) -> dict[int, tuple[int, Array, Array]]:
        """Those of each kind's latest batch. The next is mostly as large."""
        return {}

    def _starts(self, lengths: list[int]) -> Array:
        return np.concatenate([[0], np.cumsum(np.array(lengths, np.int64)[self.order])])
