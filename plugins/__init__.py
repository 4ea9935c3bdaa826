"""The built-in components. They register like any other plugin, and use only what `softbit` exports."""

from typing import Any

from softbit import Component, components_in, hookimpl


@hookimpl
def softbit_components() -> list[type[Component]]:
    return components_in(__name__)


@hookimpl
def softbit_components_named(name: str) -> list[type[Component]]:
    return components_in(__name__, named=name)


@hookimpl
def softbit_header_stages() -> list[dict[str, Any]]:
    """A CRC-16 on every 512 bits, in a rate-1/4 code of memory 8. This is part of the stream format."""
    return [
        {"use": "crc", "polynomial": "crc16", "packet": 512},
        {"use": "convolutional", "generators": ["463", "535", "733", "745"], "decoder": {"use": "list_viterbi"}},
    ]
