"""The version of the code behind a component.

A package's own number stays the same while its author edits it, so a hash of its Python files is part of its version.
"""

import hashlib
import importlib.util
import platform
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from softbit import Component, Plugins
from softbit.studies.run.fingerprint import fingerprint

_LIBRARIES = "numpy scipy numba pillow PyWavelets pillow-heif imagecodecs onnxruntime soundfile".split()
"""Those that can change a result. The last four are extras."""


class Versions:
    """Looks up versions among one set of plugins, and remembers which packages a worker will need."""

    def __init__(self, plugins: Plugins) -> None:
        self._plugins = plugins
        self._known: dict[type[Component], tuple[str, str]] = {}
        self.required = {"softbit": "softbit"}
        """The modules that workers must import, each with the name of its package."""
        self.installed = cache(installed)
        self.libraries = libraries()

    @property
    def outdated(self) -> bool:
        """Whether a package was edited after this process loaded it, as happens beside a notebook."""
        return any(self.installed(package, root) != loaded(package, root) for root, package in self.required.items())

    def of(self, components: Iterable[Component]) -> dict[str, str]:
        """Return the version of softbit and of each package that these components come from."""
        versions = {"softbit": self.installed("softbit", "softbit")}
        for kind in map(type, components):
            if kind not in self._known:
                self._known[kind] = self._find(kind)
            versions.update([self._known[kind]])
        return versions

    def seen(self) -> dict[str, str]:
        """Return all that was looked up, with the versions of Python and the libraries, which keys leave out."""
        return self.keyed() | self.libraries

    def changed_since(self, earlier: Mapping[str, str]) -> list[str]:
        """Return the packages, of those that keys hold, which had another version in an earlier `seen`."""
        return [package for package, version in self.keyed().items() if earlier.get(package, version) != version]

    def keyed(self) -> dict[str, str]:
        """Return the packages that were looked up, whose versions are part of the keys."""
        return self.of([]) | dict(self._known.values())

    def _find(self, kind: type[Component]) -> tuple[str, str]:
        root = kind.__module__.partition(".")[0]
        if root == "softbit":  # listing the entries would import every plugin
            return root, self.installed(root, root)
        entry = next((entry for entry in self._plugins.entries if entry.component is kind), None)
        if root.startswith("softbit_local_"):
            return entry.package if entry else kind.__qualname__, f"code {root.removeprefix('softbit_local_')}"
        if root == "__main__" or "<locals>" in kind.__qualname__ or kind.__module__ not in sys.modules:
            return kind.__qualname__, f"code {_digest(fingerprint(kind))}"
        package = entry.package if entry else root
        self.required[root] = package
        return package, self.installed(package, root)


def libraries() -> dict[str, str]:
    """Return the versions of Python and of those libraries that are installed here."""
    found = {"Python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


@cache
def loaded(package: str, module: str) -> str:
    """Return the version that a package had when this process first used it."""
    return installed(package, module)


def installed(package: str, module: str) -> str:
    """Return the version of a package as it is on disk, or an empty text if it is missing."""
    try:
        number = f"{metadata.version(package)}, "
    except metadata.PackageNotFoundError:
        number = ""
    if module == "softbit":  # the core and the built-in components; no score depends on the rest
        others = {*_files("softbit.cli"), *_files("softbit.studies"), *_files("softbit.testing")}
        files = [file for file in dict.fromkeys(_files("softbit.plugins") + _files("softbit")) if file not in others]
    else:
        files = _files(module)
    contents = (file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return f"{number}code {_digest(contents)}" if files or number else ""


def _files(module: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec and spec.submodule_search_locations:
        found = [file for folder in spec.submodule_search_locations for file in Path(folder).rglob("*.py")]
    else:
        found = [Path(spec.origin)] if spec and spec.origin else []
    return sorted((file for file in found if file.is_file()), key=Path.as_posix)


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]
