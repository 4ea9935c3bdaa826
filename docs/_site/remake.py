"""Runs the studies behind the manual's figures and tables, and reports which have drifted.

    python docs/_site/remake.py [PAGE ...] [--images IMAGES] [--write]

A comment on the line before a table or figure gives its recipe, as the keys of a TOML inline table:

    <!-- remake: metric = "psnr" -->
    <!-- remake: file = "figures/psnr.png", add = "--set training=IMAGES/train" -->

The command is the nearest `softbit run` above in a block of `sh`, or the key `run`, with the words of `add`. In a
table, a cell is remade if one of its headings begins with a chain's name in backticks, and the other ends in a swept
value or is a metric's name. Other cells, and bold type, are left alone. The status is 1 if anything has drifted.
"""

import argparse
import csv
import hashlib
import re
import shlex
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[2]
_MARKER = re.compile(r"^<!-- remake: (.*) -->\n((?:\|.*\n)+|!\[.*\]\((.*)\)\n)?", re.M)
_NUMBER = r"-?\d+(?:\.(\d+))?"
_CELL = re.compile(rf"(\s*\**)({_NUMBER})(\**(?: ± [\d.]+)?\**\s*)")
_NOT_SWEPT = {"chain", "metric", "value", "ci_low", "ci_high", "trials", "oracle", "errors", "short"}

Rows = list[dict[str, str]]


def recipes(text: str) -> Iterator[tuple[re.Match[str], dict[str, str], list[str]]]:
    """Yield each marker of a page, its keys, and the arguments of its `softbit run`."""
    for marker in _MARKER.finditer(text):
        keys = tomllib.loads(f"keys = {{ {marker[1]} }}")["keys"]
        blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text[: marker.start()], re.M | re.S)).replace("\\\n", " ")
        commands = [keys["run"]] if "run" in keys else re.findall(r"^softbit run (.*)", blocks, re.M)
        if not (marker[2] and commands and ("file" if marker[3] else "metric") in keys):
            raise SystemExit(f"{marker[1]}: A marker needs a command above it, and its table or figure beneath.")
        words = shlex.split(commands[-1], comments=True) + shlex.split(keys.get("add", ""))
        if "--out" in words:
            del words[words.index("--out") : words.index("--out") + 2]
        yield marker, keys, words


def remade_table(table: str, rows: Rows, metric: str) -> tuple[str, int, list[str]]:
    """Return the table with the values of summary.csv, the number of cells that were remade, and those that changed."""
    lines = [line.split("|") for line in table.splitlines()]
    count, changes = 0, []
    for cells in lines[2:]:
        for column in range(2, len(cells) - 1):
            side, top, cell = cells[1].strip(), lines[0][column].strip(), _CELL.fullmatch(cells[column])
            values = _values(rows, metric, side, top) or _values(rows, metric, top, side)
            if not (cell and values):
                continue
            count += 1
            value, digits = sum(values) / len(values), len(cell[3] or "")
            if not abs(value - float(cell[2])) <= 0.501 * 10**-digits:
                changes.append(f"{side}, {top}: {cell[2]} is now {value:.{digits}f}")
                cells[column] = f"{cell[1]}{value:.{digits}f}{cell[4]}"
    return "".join(f"{'|'.join(cells)}\n" for cells in lines), count, changes


def _values(rows: Rows, metric: str, chain_heading: str, other_heading: str) -> list[float]:
    chain = re.match(r"`([^`]+)`", chain_heading)
    own = [row for row in rows if chain and row["chain"] == chain[1]]
    if whole_sweep := [float(row["value"]) for row in own if row["metric"] == other_heading]:
        return whole_sweep
    point = re.search(rf"(?<![\w/])({_NUMBER})( dB)?$", other_heading)
    found = [
        float(row["value"])
        for row in own
        if point and row["metric"] == metric
        if any(
            re.fullmatch(r"-?\d[\d.e+-]*", row[k]) and float(row[k]) == float(point[1]) for k in row.keys() - _NOT_SWEPT
        )
    ]
    return found if len(found) == 1 else []


def differs(stored: Path, fresh: Path) -> bool:
    """Whether two figures differ by more than scaling and a palette would make them."""
    with Image.open(stored) as old, Image.open(fresh) as new:
        size = (400, round(400 * old.height / old.width))
        a, b = (np.asarray(image.convert("RGB").resize(size, Image.Resampling.BILINEAR), int) for image in (old, new))
    return bool((abs(a - b).max(axis=2) > 48).sum() > 20)


def _run(words: list[str], options: argparse.Namespace) -> Path:
    """Results are kept under build/, so a command runs once, and an interrupted one resumes."""
    words = [word.replace("IMAGES", str(options.images)) for word in words]
    out = ROOT / "build" / "remake" / hashlib.sha256(repr(words).encode()).hexdigest()[:12]
    workers = ["--workers", options.workers] if options.workers else []
    command = [sys.executable, "-c", "from softbit.cli import main; main()", "run", *words, "--out", str(out), *workers]
    if (done := subprocess.run(command, cwd=ROOT, capture_output=True, text=True)).returncode:
        raise SystemExit(f"softbit run {shlex.join(words)}\n{done.stderr}")
    return out


def _remake(page: Path, options: argparse.Namespace) -> bool:
    text, drifted, folders = page.read_text("utf-8"), False, dict[str, Path]()
    for marker, keys, words in list(recipes(text)):
        line = marker.string.count("\n", 0, marker.start()) + 2
        place, command = f"{page.name}:{line}", shlex.join(words)
        if "IMAGES" in command and not options.images:
            print(f"{place}: skipped, since it needs --images")
            continue
        out = folders[command] = folders.get(command) or _run(words, options)
        if marker[3]:
            what, stored, fresh = marker[3], page.parent / marker[3], out / keys["file"]
            changes = [f"compare it with {fresh}"] * differs(stored, fresh)
            if changes and options.write:
                with Image.open(fresh) as image:
                    (image if image.mode == "L" else image.convert("RGB").quantize()).save(stored, optimize=True)
        else:
            with (out / "summary.csv").open(encoding="utf-8") as file:
                table, count, changes = remade_table(marker[2], list(csv.DictReader(file)), keys["metric"])
            what, text = f"{count} cells", text.replace(marker[2], table)
            changes += ["no cell matches the results"] * (not count)
        print(f"{place}: {what}: {'DRIFTED' if changes else 'current'}", *changes, sep="\n    ", flush=True)
        drifted |= bool(changes)
    if options.write and drifted:
        page.write_text(text, "utf-8")
    return drifted


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=sorted(ROOT.glob("docs/*.md")))
    parser.add_argument("--images", type=lambda name: Path(name).resolve(), help="holds classic/, kodak/ and train/")
    parser.add_argument("--write", action="store_true", help="put the new figures and values into the pages")
    parser.add_argument("--workers", help="as for softbit run")
    arguments = parser.parse_args()
    drifts = [_remake(page, arguments) for page in arguments.pages]
    sys.exit(any(drifts))
