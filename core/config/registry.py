"""Finding components by name.

A plugin is a module that implements the hooks below, named in the entry-point group `softbit`. The built-in
components arrive the same way. Plugins are imported when a name is first looked up.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pluggy

from softbit.config.errors import ConfigError, PluginError, notice, suggest

if TYPE_CHECKING:
    from softbit.config.component import Component

hookimpl = pluggy.HookimplMarker("softbit")
_hookspec = pluggy.HookspecMarker("softbit")

C = TypeVar("C", bound="Component")


class Hooks:
    """What a plugin may implement, each marked with `@softbit.hookimpl`."""

    @_hookspec
    def softbit_components(self) -> Iterable[type[Component]]:
        """Return the classes that configs may name."""
        raise NotImplementedError

    @_hookspec(firstresult=True)
    def softbit_header_stages(self) -> list[dict[str, Any]]:
        """Return the stages that protect sent side information in a chain that names none.

        They are part of the stream format, so only one plugin may answer, and the built-in one does.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Entry:
    """A component, and the package that it came from."""

    component: type[Component]
    package: str
    version: str


def canonical(name: str) -> str:
    """Names are matched whatever their case, and with `-` for `_`."""
    return name.strip().lower().replace("-", "_")


class Plugins:
    """A set of plugins and their components. `Plugins.installed()` holds those of the environment."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("softbit")
        self._manager.add_hookspecs(Hooks)
        self._modules: list[tuple[object, str, str]] = []
        self.entries: list[Entry] = []
        self.failures: dict[str, str] = {}

    @staticmethod
    @cache
    def installed() -> Plugins:
        plugins = Plugins()
        for point in sorted(metadata.entry_points(group="softbit"), key=lambda point: point.value):
            package, version = (point.dist.name, point.dist.version) if point.dist else (point.value, "")
            try:
                plugins.register(point.load(), package, version)
            except (Exception, SystemExit) as error:
                plugins.failures[f"{package} ({point.value})"] = f"{type(error).__name__}: {error}"
        for plugin, reason in plugins.failures.items():
            notice(f"The plugin {plugin} failed to load and is left out. {reason}")
        return plugins

    @staticmethod
    def current() -> Plugins:
        """Return the set in which names are looked up."""
        return _active.get() or Plugins.installed()

    def register(self, plugin: object, package: str, version: str = "") -> None:
        """Add a module, or any other object, that implements the hooks."""
        from softbit.config.component import Component

        others = self._manager.get_plugins()
        self._manager.register(plugin, f"{package}/{len(self._modules)}")
        try:
            self._manager.check_pending()
            hook = self._manager.subset_hook_caller("softbit_components", others)
            components = [component for result in hook() for component in result]
            for component in components:
                if not (isinstance(component, type) and issubclass(component, Component) and component.name):
                    raise PluginError(f"{component!r} is not a component class with a `name`.")
        except BaseException:
            self._manager.unregister(plugin)
            raise
        self._modules.append((plugin, package, version))
        self.entries += [Entry(component, package, version) for component in components]

    def copy(self) -> Plugins:
        """Return a set with the same plugins, to which more can be added."""
        plugins = Plugins()
        for module in self._modules:
            plugins.register(*module)
        plugins.failures = dict(self.failures)
        return plugins

    @contextmanager
    def active(self) -> Iterator[Plugins]:
        """Within this block, names are looked up in this set."""
        token = _active.set(self)
        try:
            yield self
        finally:
            _active.reset(token)

    def header_stages(self) -> list[dict[str, Any]]:
        hook = self._manager.hook.softbit_header_stages
        if len(packages := sorted(one.plugin_name.rpartition("/")[0] for one in hook.get_hookimpls())) > 1:
            raise ConfigError(
                f"The packages {' and '.join(packages)} each set the default header of streams. "
                "Uninstall one of them, or give the chain a `header` of its own."
            )
        return list(hook() or [])


_active: ContextVar[Plugins | None] = ContextVar("plugins", default=None)


class Registry(Mapping[str, type[C]], Generic[C]):
    """The components of one interface, by name: `Registry(Channel)["bsc"]`."""

    def __init__(self, interface: type[C]) -> None:
        self._interface = interface
        self._plugins = Plugins.current()
        self.entries = [entry for entry in self._plugins.entries if issubclass(entry.component, interface)]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({entry.component.name for entry in self.entries}))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(_named(self.entries, name))

    def __getitem__(self, name: str) -> type[C]:
        """Raises `ConfigError` for a name that no component has, or that two have."""
        found = {entry.component: entry.package for entry in _named(self.entries, name)}
        if len(found) > 1:
            raise ConfigError(
                f"Two components are named {name!r}: one from the package "
                + " and one from ".join(found.values())
                + ". Uninstall or rename one of them."
            )
        for component in found:
            assert issubclass(component, self._interface)
            return component
        message = f"No {self._interface.__name__} is named {name!r}. "
        if elsewhere := _named(self._plugins.entries, name):
            kind = elsewhere[0].component.interface
            raise ConfigError(f"{message}That is the name of a {kind}. Choose from: {', '.join(self)}.")
        failed = "".join(f" The plugin {plugin} failed to load." for plugin in self._plugins.failures)
        raise ConfigError(message + suggest(name, self) + failed)


def _named(entries: list[Entry], name: str) -> list[Entry]:
    return [entry for entry in entries if canonical(entry.component.name) == canonical(name)]


def components_in(name: str) -> list[type[Component]]:
    """Return the named components defined in a module, or anywhere in a package. Pass `__name__`."""
    from softbit.config.component import Component

    root = importlib.import_module(name)
    children = pkgutil.walk_packages(getattr(root, "__path__", []), f"{name}.")
    modules = [root, *(importlib.import_module(child.name) for child in children)]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Component)
        and value.__module__ == module.__name__
        and vars(value).get("name")
    ]
