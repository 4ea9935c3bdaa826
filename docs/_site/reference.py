"""Writes the reference of the Python names and of the commands, and fails the build if a public name has no entry."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import typer
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from typer.testing import CliRunner

import softbit
from softbit.cli.app import app as command_line

GENERATED = "api"

_FAMILIES = "sources codes fec decoders modems channels metrics".split()
_PACKAGES = ["softbit", "softbit.studies", "softbit.testing", *(f"softbit.plugins.{name}" for name in _FAMILIES)]
_CORE = {
    "chain": "Chains and coders",
    "link": "Streams and packets of a real link",
    "signals": "Signals",
    "interfaces": "Interfaces for plugins",
    "codes": "Descriptions of codes",
    "pipeline": "Transmitter and receiver",
    "config": "Configs, plugins and errors",
    "io": "Files",
    "numerics": "Kernels and random numbers",
}
_log = logging.getLogger(__name__)


def _homes(package: ModuleType) -> dict[str, str]:
    """Return the module that defines each public name, from the imports that export them."""
    file = Path(inspect.getfile(package))
    stub = file.with_suffix(".pyi")
    tree = ast.parse((stub if stub.exists() else file).read_text("utf-8"))
    return {
        alias.name: f"{package.__name__}.{node.module}" if node.level else str(node.module)
        for node in tree.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name in package.__all__
    }


def _escaped(text: str) -> str:
    """Outside backticks, a docstring's stars and bars are arithmetic."""
    return re.sub(r"(`[^`]*`)|([*|]|(?<=\w)_\b)", lambda match: match[1] or f"\\{match[2]}", text)


def _entry(package: ModuleType, name: str, home: str) -> str:
    value = getattr(package, name)
    if inspect.isclass(value) and issubclass(value, softbit.Component) and value.name:
        keys = f"`{value.name} <../components.html#{value.name.replace('_', '-')}>`__"
        return f".. py:class:: {name}\n\n   {_escaped(value.summary())}\n\n   Its name and keys in a config: {keys}.\n"
    if inspect.isclass(value) and value.__module__.startswith("softbit"):
        return f".. autoclass:: {name}\n   :members:\n" + "   :show-inheritance:\n" * (value.__bases__ != (object,))
    if inspect.isfunction(value):
        return f".. autofunction:: {name}\n"
    lines = ModuleAnalyzer.for_module(home).find_attr_docs().get(("", name), [])
    if not lines:
        _log.warning("%s.%s is public, and needs a docstring beneath it", home, name)
    shown = f"\n   :value: {value!r}" if len(repr(value)) < 200 else ""
    return f".. py:data:: {name}{shown}\n\n" + textwrap.indent(_escaped("\n".join(lines)), "   ") + "\n"


def _python_pages() -> Iterator[tuple[str, str]]:
    pages: dict[str, list[str]] = {}
    for number, package in enumerate(map(importlib.import_module, _PACKAGES)):
        for name, home in _homes(package).items():
            page, title = f"softbit-{number:02}-{package.__name__.rpartition('.')[2]}", package.__name__
            if package is softbit:
                folder = home.split(".")[1]
                page, title = f"softbit-00{list(_CORE).index(folder)}-{folder}", _CORE[folder]
            opening = f"{title}\n{'=' * len(title)}\n\n.. py:currentmodule:: {package.__name__}\n\n"
            opening += f"Import these from `{package.__name__}`.\n"
            pages.setdefault(page, [opening]).append(_entry(package, name, home))
    return ((f"{page}.rst", "\n".join(parts)) for page, parts in pages.items())


def _commands_page() -> str:
    def section(*words: str) -> str:
        text = CliRunner().invoke(command_line, [*words, "--help"], prog_name="softbit", catch_exceptions=False).output
        return f"## {' '.join(['softbit', *words])}\n\n```text\n{text}```\n"

    names = typer.main.get_group(command_line).commands
    return "\n".join(["# Commands\n", section(), *map(section, names)])


def _write(app: Sphinx) -> None:
    folder = Path(app.srcdir, GENERATED)
    folder.mkdir(exist_ok=True)
    pages = dict(_python_pages()) | {"commands.md": _commands_page()}
    for file in folder.iterdir():
        if file.name not in pages:
            file.unlink()
    for name, text in pages.items():
        if not (file := folder / name).exists() or file.read_text("utf-8") != text:
            file.write_text(text, "utf-8")


def _is_config(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, softbit.Config)


def _docstring(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Escape the prose, mark up its sections, and add the keys of a config."""
    paragraphs = "\n".join(lines).split("\n\n")
    lines[:] = "\n\n".join(part if ">>>" in part else _escaped(part) for part in paragraphs).split("\n")
    if what in ("class", "function", "method"):  # in an attribute's text, napoleon takes a colon to end a type
        lines[:] = GoogleDocstring(lines, Config()).lines()
    if what == "class" and _is_config(value):
        lines.append("")
        for key, field in value.model_fields.items():
            default = "required" if field.is_required() else f"default ``{field.default!r}``"
            default = "optional" if field.default_factory else default
            lines.append(f":keyword {key}: {_escaped(field.description or '')} ({default})")
        lines.append("")


def _signature(app: Sphinx, what: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    return ("(**keys)", None) if what == "class" and _is_config(value) else None


def _skip(app: Sphinx, what: str, name: str, *_: Any) -> bool | None:
    return True if name.startswith("model_") else None  # pydantic's own


def _check(app: Sphinx, environment: BuildEnvironment) -> None:
    entries = environment.domains.python_domain.objects
    for package in map(importlib.import_module, _PACKAGES):
        for name in package.__all__:
            if f"{package.__name__}.{name}" not in entries:
                _log.warning("%s.%s is public, and has no entry in the reference", package.__name__, name)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write)
    app.connect("autodoc-process-docstring", _docstring)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
    app.connect("env-check-consistency", _check)
