"""Checking what a plugin's method gives back."""

from softbit.config.component import Component
from softbit.config.errors import PluginError
from softbit.signals.streams import Stream


def returned(value: object, component: Component, method: str) -> Stream:
    """Return what a component's method gave, which must be a stream."""
    if not isinstance(value, Stream):
        raise PluginError(
            f"{component.name}: `{method}` must return a stream, such as softbit.Bits(array), "
            f"not {type(value).__name__}."
        )
    return value
