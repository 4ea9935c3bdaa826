"""The public names, arguments, config keys and flags are those in public_api.txt.

A line that goes from that file, or changes, breaks programs written against a release. After adding to the API, run
`python tests/test_public_api.py`, which adds the new lines and removes none.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

import softbit as sb
from softbit.cli.app import app
from softbit.studies import references, shipped_studies, study_schema
from softbit.studies.study import Study

PINNED = Path(__file__).with_name("public_api.txt")
PLUGIN_PACKAGES = [f"softbit.plugins.{name}" for name in "channels codes decoders fec metrics modems sources".split()]
PACKAGES = ["softbit", "softbit.studies", "softbit.testing", *PLUGIN_PACKAGES]


def call_lines(name, function):
    """One line for each parameter, with its position if it has one, so that adding another changes no line."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    yield f"{name}()"
    for position, p in enumerate(parameters):
        place = {p.KEYWORD_ONLY: "", p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, f"{position}: ")
        yield f"{name}({place}{p.name}{'=' * (p.default is not p.empty)})"


def class_lines(name, cls):
    yield name
    if issubclass(cls, sb.Component) and cls.name:
        return  # its keys are pinned under its name, and its methods with its interface
    if issubclass(cls, sb.Config):
        yield from (f"{name}.{key}" for key in cls.model_fields)
    elif inspect.isfunction(cls.__init__):
        yield from call_lines(name, cls.__init__)
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls))
    for key, member in vars(cls).items():
        if not key.startswith(("_", "model_")):
            function = getattr(member, "__func__", member)
            yield from call_lines(f"{name}.{key}", function) if inspect.isfunction(function) else [f"{name}.{key}"]


def python_lines():
    for package in map(importlib.import_module, PACKAGES):
        for key in package.__all__:
            name, value = f"{package.__name__}.{key}", getattr(package, key)
            if inspect.isclass(value):
                yield from class_lines(name, value)
            else:
                yield from call_lines(name, value) if inspect.isfunction(value) else [name]


def config_lines():
    """Defaults are pinned too: a stream's tag leaves out the keys that are at theirs."""
    for reference in references():
        if reference.entry.package == "softbit":
            yield f"use {reference.component.name}"
            yield from (f"use {reference.component.name}: {k.name} = {k.default[:60]}".strip() for k in reference.keys)
    schema = study_schema()
    yield from (f"study key {key}" for key in schema["properties"])
    for table in ("ChainTable", "Stop", "Envelope", "Budget"):
        yield from (f"study key {table}.{key}" for key in schema["$defs"][table]["properties"])
    for study in shipped_studies():
        yield from (f"study {study}: {chain}" for chain in Study.load(study).chain_names)


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield from (f"command {name} {place}: {p.metavar}" for place, p in enumerate(arguments))
        yield from (f"command {name} {flag}" for p in command.params if p not in arguments for flag in p.opts)


def current():
    return {*python_lines(), *config_lines(), *command_lines()}


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


def test_nothing_public_is_gone():
    assert sorted(pinned() - current()) == []


def test_all_that_is_public_is_pinned():
    assert sorted(current() - pinned()) == [], "If these are meant to be public: python tests/test_public_api.py"


def test_every_built_in_component_is_exported():
    exported = {getattr(p, name) for p in map(importlib.import_module, PLUGIN_PACKAGES) for name in p.__all__}
    assert {entry.component for entry in sb.Plugins.installed().entries if entry.package == "softbit"} <= exported


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | current())), encoding="utf-8")
