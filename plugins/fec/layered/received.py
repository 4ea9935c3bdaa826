"""Layers that remember the messages they came in, so that a receiver can encode those again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from softbit import Array, ConfigError, Layers, Stream


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReceivedLayers(Layers):
    """What a protection stage decoded. The layers alone do not tell which code carried each of their bits."""

    messages: Array
    """For each frame, the bits that went into the stage's channel codes, as they were decoded."""

    @classmethod
    def out_of(cls, messages: Array, layers: Layers) -> Self:
        return cls(
            layers.data, parents=layers.parents, lengths=layers.lengths, priority=layers.priority, messages=messages
        )

    def take(self, frames: ArrayLike) -> Self:
        return replace(super().take(frames), messages=self.messages[np.asarray(frames, np.intp)])


def message_of(layers: Stream) -> Array:
    """Return the bits in which the one frame of these layers arrived."""
    if not isinstance(layers, ReceivedLayers):
        raise ConfigError("Layers can be protected again only as they were received, so no later decoder can train.")
    message: Array = layers.messages[0]
    return message
