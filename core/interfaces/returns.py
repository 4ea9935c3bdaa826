"""Checking what a plugin's method gives back, so that a slip is named where it is made."""

from typing import TypeVar

from softbit.config.component import Component
from softbit.config.errors import PluginError
from softbit.signals.samples import Samples
from softbit.signals.streams import Bits, LLRs, Stream, Symbols

T = TypeVar("T")


def returned_as(kind: type[T], value: object, component: Component, method: str, example: str) -> T:
    """Return what a component's method gave, which must be of this kind. `example` shows how to make one."""
    if not isinstance(value, kind):
        raise PluginError(f"{component.name}: `{method}` must return {example}, not {type(value).__name__}.")
    return value


def returned(value: object, component: Component, method: str) -> Stream:
    """Return what a component's method gave, which must be a stream."""
    return returned_as(Stream, value, component, method, "a stream, such as softbit.Bits(array)")


def encoded(value: object, given: Stream, component: Component) -> Stream:
    """Return what `encode_stream` made of a stream, which must have as many frames."""
    coded = returned(value, component, "encode_stream")
    if given.frames and coded.frames != given.frames:
        raise PluginError(
            f"{component.name}: `encode_stream` turned {given!r} into {coded!r}. Keep the first axis, of frames."
        )
    return coded


def estimated(value: object, layout: Stream, component: Component) -> Stream:
    """Return a stage's estimate of a stream, which must have as many values as went in."""
    estimate = returned(value, component, "decode")
    alike = any(isinstance(layout, kind) and isinstance(estimate, kind) for kind in (Bits, Symbols, Samples))
    if (alike or (isinstance(layout, Bits) and isinstance(estimate, LLRs))) and estimate.size != layout.size:
        raise PluginError(
            f"{component.name}: Decoding gave {estimate!r}, but a frame of {layout.size:,} values went in. "
            "Return the shape of `plan.source`, without any padding."
        )
    return estimate
