"""Orders in which a grid is scanned."""

from softbit import Array


def turn_rows(data: Array) -> Array:
    """Reverse every second row of `(frames, height, width, ...)` data. Doing it twice changes nothing."""
    turned = data.copy()
    turned[:, 1::2] = data[:, 1::2, ::-1]
    return turned
