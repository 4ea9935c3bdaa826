"""Writes components.md from the built-in components' own declarations: `python docs/components.py`."""

from itertools import groupby
from pathlib import Path

from softbit.studies import Reference, references


def _cell(text: str) -> str:
    return text.replace("|", "\\|").replace("*", "\\*").replace("<", "&lt;")


def _section(reference: Reference) -> list[str]:
    component = reference.component
    package = ".".join(component.__module__.split(".")[:3])
    paragraphs = [" ".join(part.split()) for part in reference.text.split("\n\n") if ">>>" not in part]
    facts = " ".join([*reference.facts, f"In Python: `{package}.{component.__name__}`."])
    rows = [
        f"| `{key.name}` | {_cell(key.accepts)} | {_cell(key.default)} | {_cell(key.description)} |"
        for key in reference.keys
        if key.name != "streams"
    ]
    table = "\n".join(["| Key | Accepts | Default | Meaning |", "|---|---|---|---|", *rows])
    return [f"### {component.name}", *paragraphs, facts, *[table] * bool(rows)]


def page() -> str:
    built_in = [reference for reference in references() if reference.entry.package == "softbit"]
    groups = {name: list(group) for name, group in groupby(built_in, lambda r: r.component.interface)}
    index = [
        f"| {name} | {', '.join(f'[{r.component.name}](#{r.component.name})' for r in group)} |"
        for name, group in groups.items()
    ]
    blocks = [
        "# Components",
        "`docs/components.py` generates this page from the configs. `softbit describe NAME` shows the same for any\n"
        "installed component. Every stage also has the key `streams`, which names the streams that it acts on.",
        "\n".join(["| Interface | Components |", "|---|---|", *index]),
    ]
    for name, group in groups.items():
        blocks += [f"## {name}", *(block for reference in group for block in _section(reference))]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
