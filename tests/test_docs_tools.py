"""The check of the built site, and the remaking of figures and tables, find the faults that they are for."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import PIL.Image
import PIL.ImageDraw
import pytest

DOCS = Path(__file__).parents[1] / "docs"
check = SimpleNamespace(**runpy.run_path(str(DOCS / "_site" / "check.py")))
remake = SimpleNamespace(**runpy.run_path(str(DOCS / "_site" / "remake.py")))


@pytest.mark.parametrize(
    ("html", "sound"),
    [
        ('<a href="b.html#here"></a><a href="https://example.org/"></a><img src="data:image/png;base64,AA">', True),
        ('<a href="b.html#there">', False),
        ('<a href="#here">', False),
        ('<img src="missing.png">', False),
        ('<script src="https://example.org/a.js"></script>', False),
        ('<link href="//example.org/font.css">', False),
    ],
)
def test_the_site_is_checked(tmp_path, html, sound):
    (tmp_path / "a.html").write_text(html)
    (tmp_path / "b.html").write_text('<p id="here">')
    assert len(check.faults(tmp_path)) == (not sound)


def test_only_the_cells_that_drifted_are_rewritten():
    values = [("psnr", "-3", "20.04"), ("psnr", "0", "25.26"), ("bpp", "-3", "0.5"), ("bpp", "0", "0.5")]
    rows = [{"chain": "a", "channel.esn0_db": x, "metric": metric, "value": y} for metric, x, y in values]
    table = "| Chain | Is | bpp | Es/N0 -3 dB | 0 |\n|---|---|---|---|---|\n| `a`: mine | 7 | 0.50 | 20.0 | **{}** |\n"
    remade, count, changes = remake.remade_table(table.format(25.2), rows, "psnr")
    assert (remade, count, changes) == (table.format(25.3), 3, ["`a`: mine, 0: 25.2 is now 25.3"])
    assert remake.remade_table("| SNR | `a` |\n|---|---|\n| 0 | 25.3 |\n", rows, "psnr")[1:] == (1, [])


def test_a_moved_curve_is_drift_and_another_size_is_not(tmp_path):
    for name, end, size in [("a", 300, 1200), ("smaller", 300, 900), ("moved", 320, 1200)]:
        figure = PIL.Image.new("RGB", (1200, 1200), "white")
        PIL.ImageDraw.Draw(figure).line([(100, 1000), (1100, end)], "blue", 4)
        figure.resize((size, size)).save(tmp_path / f"{name}.png")
    assert not remake.differs(tmp_path / "smaller.png", tmp_path / "a.png")
    assert remake.differs(tmp_path / "moved.png", tmp_path / "a.png")


def test_a_marker_takes_the_command_above_it():
    page = "```sh\nsoftbit run a --out x \\\n  --trials 3  # quick\n```\n\n"
    page += '<!-- remake: file = "f.png", add = "--chain b" -->\n![A figure](f.png)\n'
    assert [words for _, _, words in remake.recipes(page)] == [["a", "--trials", "3", "--chain", "b"]]
    with pytest.raises(SystemExit, match="beneath"):
        list(remake.recipes(page.replace("![", "\n![")))


def test_every_marker_of_the_manual_is_whole():
    texts = [page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")]
    assert sum(len(list(remake.recipes(text))) for text in texts) == sum(text.count("<!-- remake") for text in texts)
