"""Whatever an entry point names, its components load, or a notice says what to write."""

import sys

import pytest

import softbit as sb

ECHO = '''
import softbit

class Echo(softbit.Channel):
    """Changes nothing."""

    name = "echo"

    def transmit(self, sent, noise):
        return sent
'''
HOOK = "def softbit_components():\n    return [Echo]\n"
MARKED = "@softbit.hookimpl\n" + HOOK
BY_NAME = """
import softbit

@softbit.hookimpl
def softbit_components():
    return softbit.components_in(__name__)

@softbit.hookimpl
def softbit_components_named(name):
    return softbit.components_in(__name__, name)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs the package lab-tools with these files, and returns the plugins found afresh and their notices."""

    def run(entry_point, files):
        files["lab_tools-1.0.dist-info/METADATA"] = "Metadata-Version: 2.1\nName: lab-tools\nVersion: 1.0\n"
        files["lab_tools-1.0.dist-info/entry_points.txt"] = f"[softbit]\nlab = {entry_point}\n"
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        with sb.collected_notices() as told:
            return sb.Plugins.installed.__wrapped__(), told

    yield run
    for module in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[module]


@pytest.mark.parametrize(
    ("entry_point", "code"),
    [
        ("lab", MARKED),
        ("lab", HOOK),
        ("lab:Echo", ""),
        ("lab:softbit_components", MARKED),
        ("lab:softbit_components", HOOK),
        ("lab:hooks", "class Hooks:\n    def softbit_components(self):\n        return [Echo]\nhooks = Hooks()"),
    ],
)
def test_a_module_a_class_or_a_hook_loads_with_or_without_its_mark(install, entry_point, code):
    plugins, told = install(entry_point, {"lab.py": ECHO + code})
    assert [(entry.package, entry.version) for entry in plugins.named("echo")] == [("lab-tools", "1.0")]
    assert not told


@pytest.mark.parametrize(
    ("entry_point", "code", "words"),
    [
        ("lab", "", "@softbit.hookimpl"),
        ("lab", HOOK.replace("components", "component"), "def softbit_components"),
        ("lab", MARKED.replace("components", "component"), "softbit_components"),
        ("lab:plugins", "def plugins():\n    return [Echo]", "def softbit_components"),
        ("lab:ALL", "ALL = [Echo]", "def softbit_components"),
        ("lab:Nameless", "class Nameless(Echo):\n    name = ''", "`name`"),
        ("lab:Ecko", "", "Ecko"),
        ("lab", MARKED.replace("[Echo]", "[Echo()]"), "not a component class"),
        ("lab", MARKED.replace("[Echo]", "Echo"), "return a list"),
        ("lab", MARKED.replace("return [Echo]", "[Echo]"), "return a list"),
    ],
)
def test_anything_else_gets_a_notice_with_the_package_and_the_cure(install, entry_point, code, words):
    plugins, (told,) = install(entry_point, {"lab.py": ECHO + code})
    assert "lab-tools" in told and words in told
    with plugins.active():
        assert sb.Channel.from_config("bsc").name == "bsc"
        with pytest.raises(sb.ConfigError, match=r"lab-tools .* failed to load"):
            sb.Channel.from_config("echo")


@pytest.mark.parametrize("spelling", ['name = "deep-Echo"', "name: ClassVar[str] = 'deep_echo'"])
def test_naming_a_component_imports_its_module_alone(install, spelling):
    deep = "from typing import ClassVar\n" + ECHO.replace('name = "echo"', spelling)
    files = {"lab/__init__.py": BY_NAME, "lab/heavy.py": ECHO, "lab/inner/__init__.py": "", "lab/inner/deep.py": deep}
    plugins, _ = install("lab", files)
    assert [entry.component.__module__ for entry in plugins.named("Deep_echo")] == ["lab.inner.deep"]
    assert "lab.heavy" not in sys.modules


def test_a_package_gives_each_class_that_it_defines_and_names_once(install):
    other = (
        "from softbit.plugins.channels import BinarySymmetric\nfrom lab.echo import Echo\n"
        "class Base(Echo):\n    pass\nclass Computed(Base):\n    name = 'com' + 'puted'\nAlias = Computed\n"
    )
    files = {"lab/__init__.py": BY_NAME, "lab/echo.py": ECHO, "lab/other.py": other, "lab/__main__.py": "1 / 0"}
    plugins, _ = install("lab", files)
    assert [component.name for component in sb.components_in("lab")] == ["echo", "computed"]
    assert len(plugins.named("computed")) == 1
