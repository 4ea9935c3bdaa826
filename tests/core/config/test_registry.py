import subprocess
import sys
from types import SimpleNamespace

import pytest

import softbit as sb


def plugin(*components):
    return type("Plugin", (), {"softbit_components": sb.hookimpl(lambda self: components)})()


class Echo(sb.Channel):
    """Changes nothing."""

    name = "echo"

    def transmit(self, sent, noise):
        return sent


class Impostor(Echo):
    """Takes a built-in's name."""

    name = "bsc"


def test_a_registered_component_can_be_named_while_its_set_is_active():
    plugins = sb.Plugins.installed().copy()
    plugins.register(plugin(Echo), "echoes")
    with plugins.active():
        assert sb.Chain.from_config({"channel": "Echo"}).channel == Echo()
    assert "echo" not in sb.Registry(sb.Channel)


def test_two_components_of_one_name_are_an_error_that_names_both_packages():
    plugins = sb.Plugins.installed().copy()
    plugins.register(plugin(Impostor), "rival")
    with plugins.active():
        with pytest.raises(sb.ConfigError, match="package softbit and one from rival"):
            sb.Channel.from_config("bsc")
        assert sb.Channel.from_config("bec").name == "bec"


def test_a_plugin_that_offers_no_component_class_is_refused():
    with pytest.raises(sb.PluginError, match="not a component class"):
        sb.Plugins().register(plugin(SimpleNamespace), "odd")


def test_a_plugin_that_fails_to_import_is_reported_and_breaks_nothing_else(tmp_path):
    info = tmp_path / "brittle-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: brittle\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[softbit]\nbrittle = brittle\n")
    (tmp_path / "brittle.py").write_text("import a_package_that_is_missing\n")
    script = "import softbit; print(softbit.Channel.from_config('bsc').name)"
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "bsc\n")
    assert "brittle" in run.stderr and "a_package_that_is_missing" in run.stderr


def test_a_plugin_keeps_a_name_that_a_later_release_gave_to_a_built_in_component():
    class Turbo(sb.FECCode):
        name = "turbo"

    class Theirs:
        @sb.hookimpl
        def softbit_components(self):
            return [Turbo]

    plugins = sb.Plugins.installed().copy()
    plugins.register(Theirs(), "their-codes")
    with plugins.active(), pytest.warns(sb.SoftbitWarning, match="their-codes, which hides a built-in"):
        assert type(sb.Chain(stages=["turbo"]).stages[0]) is Turbo
