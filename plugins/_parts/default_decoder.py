"""How a code names its usual decoder without importing it."""

from collections.abc import Callable
from functools import partial

from softbit import SoftDecoder


def decoder_named(name: str) -> Callable[[], SoftDecoder]:
    """Return a `default_factory` for a stage's key `decoder`."""
    return partial(SoftDecoder.from_config, name)
