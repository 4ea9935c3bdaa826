"""Every example in a docstring runs, and every public class and function has a docstring."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import softbit

ROOT = Path(__file__).parents[1]
FOLDERS = {"core": "softbit"} | {name: f"softbit.{name}" for name in ("cli", "plugins", "studies", "testing")}
WITH_EXAMPLES = [
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__")
    for folder, package in FOLDERS.items()
    for file in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]
PLUGIN_PACKAGES = [f"softbit.plugins.{file.parent.name}" for file in sorted(ROOT.glob("plugins/*/__init__.pyi"))]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_give_what_they_show(module, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module), extraglobs={"softbit": softbit})
    assert result.attempted and not result.failed


@pytest.mark.parametrize("package", ["softbit", "softbit.studies", "softbit.testing", *PLUGIN_PACKAGES])
def test_public_classes_and_functions_are_described(package):
    module = importlib.import_module(package)
    values = {name: getattr(module, name) for name in module.__all__}
    described = {name: value for name, value in values.items() if inspect.isclass(value) or inspect.isfunction(value)}
    assert [name for name, value in described.items() if (value.__doc__ or f"{name}(").startswith(f"{name}(")] == []
