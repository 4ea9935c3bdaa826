"""The built-in components. They register like any other plugin, and use only what `softbit` exports."""

from softbit import Component, components_in, hookimpl


@hookimpl
def softbit_components() -> list[type[Component]]:
    return components_in(__name__)
