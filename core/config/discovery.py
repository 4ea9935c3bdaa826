"""Finding the components that a plugin's modules define."""

import importlib
import pkgutil
import re
from functools import cache
from pathlib import Path
from types import ModuleType

from softbit.config.component import Component
from softbit.config.plugins import canonical

_DECLARATION = re.compile(rb"""^ +name(?:: *ClassVar\[str\])? = ["']([\w-]+)["']""", re.MULTILINE)


def components_in(name: str, named: str | None = None) -> list[type[Component]]:
    """Return the components that a module defines, or a package anywhere within it.

    Args:
        name: The module or package. A plugin's hook passes `__name__`.
        named: For the hook `softbit_components_named`: import only the modules whose text has `name = "NAMED"`.
    """
    root = importlib.import_module(name)
    folders = tuple(getattr(root, "__path__", ()))
    if named is None:
        walked = pkgutil.walk_packages(folders, f"{name}.")
        children = [child.name for child in walked if not child.name.endswith(".__main__")]  # importing would run it
    else:
        children = _declarations(name, folders).get(canonical(named), [])
    found = [component for module in (name, *children) for component in _defined(importlib.import_module(module))]
    return [component for component in found if named is None or canonical(component.name) == canonical(named)]


def _defined(module: ModuleType) -> list[type[Component]]:
    classes = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Component)]
    return [
        value for value in dict.fromkeys(classes) if value.__module__ == module.__name__ and vars(value).get("name")
    ]


@cache
def _declarations(package: str, folders: tuple[str, ...]) -> dict[str, list[str]]:
    """Return the modules that declare each name, from their text and without importing them."""
    modules: dict[str, list[str]] = {}
    for folder in folders:
        for file in sorted(Path(folder).rglob("*.py")):
            module = ".".join([package, *file.relative_to(folder).with_suffix("").parts]).removesuffix(".__init__")
            for name in {canonical(match.decode()) for match in _DECLARATION.findall(file.read_bytes())}:
                modules.setdefault(name, []).append(module)
    return modules
