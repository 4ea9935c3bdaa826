"""What the codes with a key `n`, for the exact number of coded bits, have in common."""

from softbit import Encoding, notice

_CRAMMED = 0.9


def notice_if_crammed(name: str, n: int | None, length: int, context: Encoding) -> None:
    """A longer message costs such a code nothing, so a source coder that fills a budget leaves it no parity."""
    if n and context.limit is not None and length > _CRAMMED * n:
        notice(
            f"{name}: {length:,} of its n = {n:,} bits are message, which leaves next to no protection. A stage that "
            "fills the budget gives as many bits as `n` can hold: set `rate` in its place."
        )
