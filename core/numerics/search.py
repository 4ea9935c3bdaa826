"""Finding the largest size that fits, where some sizes cannot be tried."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import chain

from softbit.config.errors import ConfigError, InputError

_NEIGHBOURS = 16
_LONGEST_BLOCK = 1 << 13
_MOST_GROWTH = 64


def longest(fits: Callable[[int], bool], guess: int) -> int:
    """Return the largest size that fits, or 0 if none does. The search starts below `guess`, and may pass it.

    `fits` may refuse a size by raising `ConfigError` or `InputError`, as a code does that takes whole blocks. The
    sizes just below are then tried, and the multiples of the least that it accepts. If it accepts none, its
    refusal is raised.

    >>> longest(lambda bits: bits / 4 <= 100, guess=100)
    400
    """
    refusals: list[Exception] = []

    @cache
    def verdict(size: int) -> bool | None:
        try:
            return fits(size)
        except (ConfigError, InputError) as refusal:
            refusals[:] = refusals or [refusal]
            return None

    @cache
    def block() -> int:
        for size in chain(range(1, _LONGEST_BLOCK), (1 << power for power in range(13, guess.bit_length() + 1))):
            if verdict(size) is not None:
                return size
        raise refusals[0]

    def accepted(size: int) -> int | None:
        """Return the largest size up to this that was found not to be refused."""
        if verdict(size) is not None:
            return size
        nearby = [*range(size - 1, max(size - _NEIGHBOURS, 0), -1), size // block() * block()]
        return next((other for other in sorted(nearby, reverse=True) if other and verdict(other) is not None), None)

    def too_long(size: int) -> bool:
        nearest = accepted(size)
        return size >= block() if nearest is None else not verdict(nearest)

    low, high = 0, guess + 1
    while (end := bisect_left(range(high), True, lo=low, key=too_long)) == high and high <= _MOST_GROWTH * guess:
        low, high = high, 2 * high
    return accepted(end - 1) or 0 if end else 0
