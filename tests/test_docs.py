"""The manual's examples run, its links lead somewhere, and its generated page is current.

A block that begins with a file's name is that file. Other Python is run, and so is each `softbit` command in a block of
`sh`. `make docs` runs the notebooks.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import onnx
import onnx.parser
import PIL.Image
import pytest
import pywt
import soundfile

from softbit.studies import Study, study_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in PAGES if page.parent.name != "api"]

# These run as they are written. On the other pages, whose studies take minutes or hours, each point has one trial.
WALKTHROUGHS = "README install tutorial compare-chains reproduce-a-paper by-radio cluster writing-a-plugin".split()

STAND_INS = "lena256 lena512 goldhill512 barbara512"


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for language, block in found if language in languages]


def file_name(block):
    return (named := re.match(r"# (\w+\.(toml|py|csv))\n", block)) and named[1]


def commands(page):
    """Templates, which have ARGUMENTS or dots to fill in, are left out. So is what needs a trained network."""
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("softbit ") and not re.search(r"ARGUMENTS|\.\.\.", line) and "deep-jscc" not in block:
                yield shlex.split(line, comments=True)[1:]


def statements(block):
    """A block may show alternatives for one key, each from the start of a line."""
    try:
        return [tomllib.loads(block)]
    except tomllib.TOMLDecodeError:
        return [tomllib.loads(part) for part in re.split(r"^(?=\w+ = )", block, flags=re.M) if part]


def pages_with(wanted):
    return pytest.mark.parametrize("page", [page for page in PAGES if wanted(page)], ids=lambda page: page.stem)


def make_stand_ins():
    """Small files in the place of those that a reader brings."""
    grey, other = pywt.data.camera()[100:164, 200:264], pywt.data.ascent()[:64, :64]
    pictures = {f"IMAGES/classic/{name}.png": grey for name in STAND_INS.split()}
    pictures |= dict.fromkeys(["IMAGES/train/a.png", "photos/a.png"], other)
    pictures |= {f"{at}/kodim03.png": np.dstack([grey, grey.T, other]) for at in ("IMAGES/kodak", "KODAK", "kodak")}
    for name, pixels in pictures.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        PIL.Image.fromarray(pixels).resize((192, 192)).save(name)
    for name, scale in [("encoder", 0.25), ("decoder", 4.0)]:
        body = f's = Constant<value_floats = [1.0, 1.0, {scale}, {scale}]>() y = Resize(x, "", s)'
        text = f'<ir_version: 9, opset_import: ["" : 18]> g (float[1, 3, H, W] x) => (float[] y) {{ {body} }}'
        onnx.save(onnx.parser.parse_model(text), f"{name}.onnx")
    soundfile.write("talk.flac", np.sin(np.arange(2000) / 5) / 2, 8000)
    Path("sent.bin").write_bytes(bytes(range(256)))
    Path("mine.csv").write_text("esn0_db,psnr\n0,28.9\n10,34.6\n")
    Path("study.toml").write_text('source = "bits"\nchannel = "bsc"\nsweep.channel.p = [0.1]\nchains.a.stages = []\n')
    shutil.copytree(ROOT / "examples", "examples")


def shortened(words):
    if words[0] != "run":
        return words
    source = Study.load(words[1]).points[0].conditions.source.config()
    own = source["use"] == "image" and not any(word.startswith("source.path=") for word in words)
    return [*words, "--trials", "1", "--workers", "1", *["--set", "source.path=IMAGES/classic/lena256.png"] * own]


@pytest.mark.slow
@pages_with(lambda page: list(commands(page)) or blocks(page, "python"))
def test_examples_run(page, softbit_command):
    in_full = page.stem in WALKTHROUGHS
    if not in_full:
        make_stand_ins()
    for block in filter(file_name, blocks(page, "toml", "python", "csv")):
        Path(file_name(block)).write_text(block, encoding="utf-8")
    for words in commands(page):
        status, out, message = softbit_command(*(words if in_full else shortened(words)))
        assert status == 0, f"softbit {shlex.join(words)}\n{out}\n{message}"
    if script := "".join(block for block in blocks(page, "python") if not file_name(block)):
        Path("test_page.py").write_text(script, encoding="utf-8")
        command = [sys.executable, *(["-m", "pytest"] if "def test_" in script else []), "test_page.py"]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(study_schema())


@pages_with(lambda page: blocks(page, "toml"))
def test_parts_of_study_files_fit_the_schema(page, validator):
    for keys in (keys for block in blocks(page, "toml") for keys in statements(block) if "plugins" not in keys):
        chain = {key: keys.pop(key) for key in ("stages",) if key in keys}
        validator.validate({"chains": {"shown": chain}} | keys)


@pages_with(lambda page: page.parent == ROOT)
def test_links_lead_to_files(page):
    """The build of the site checks the pages under docs/, with their anchors."""
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []


def test_the_component_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "components.py"))["page"]()
    assert (ROOT / "docs" / "components.md").read_text() == page, "Run: python docs/components.py"


def test_the_citation_and_the_manual_name_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"softbit-{version}-py3" in (ROOT / "docs" / "install.md").read_text()
