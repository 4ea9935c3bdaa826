"""The commands that show what there is, and check a study before it is run."""

import json
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from softbit import ConfigError, canonical, suggest
from softbit.cli.options import AllowCode, ChainNames, Overrides, StudyName
from softbit.cli.terminal import show


def list_all(
    kind: Annotated[
        str | None, typer.Argument(metavar="[KIND]", help="Only one interface, such as channel, or studies.")
    ] = None,
) -> None:
    """Name every component and every shipped study."""
    from softbit.studies import references, shipped_studies

    sections: dict[str, list[tuple[str, str]]] = {}
    for interface, group in groupby(references(), lambda reference: reference.component.interface):
        sections[interface] = [
            (r.component.name, r.component.summary() + f" [{r.entry.package}]" * (r.entry.package != "softbit"))
            for r in group
        ]
    sections["Studies"] = list(shipped_studies().items())
    if kind is not None:
        wanted = canonical(kind).replace("_", "")
        found = [title for title in sections if wanted in (title.lower(), f"{title.lower()}s")]
        if not found:
            raise ConfigError(f"There is no kind {kind!r}. {suggest(kind, map(str.lower, sections))}")
        sections = {title: sections[title] for title in found}
    width = max(len(name) for rows in sections.values() for name, _ in rows)
    for title, rows in sections.items():
        show("\n".join([title, *(f"  {name:{width}}  {summary}" for name, summary in rows), ""]))
    show("For more on one of them: softbit describe NAME")


def describe(name: Annotated[str, typer.Argument(metavar="NAME", help="A component or a shipped study.")]) -> None:
    """Explain a component and its keys, or show a shipped study."""
    from softbit.studies import references, shipped_studies, shipped_text

    texts = [str(reference) for reference in references(name)]
    texts += [shipped_text(study).rstrip() for study in shipped_studies() if canonical(study) == canonical(name)]
    if not texts:
        known = [*(reference.component.name for reference in references()), *shipped_studies()]
        raise ConfigError(f"No component or shipped study is named {name!r}. {suggest(name, known)}")
    show("\n\n".join(texts))


def check(
    study: StudyName, chain: ChainNames = None, overrides: Overrides = None, allow_code: AllowCode = False
) -> None:
    """Validate a study, read its inputs, and encode once with each chain."""
    from softbit.studies import Study, check_study

    loaded = Study.load(study, overrides or (), chains=chain or (), allow_code=allow_code)
    checked = check_study(loaded)
    for name, sent in checked.transmissions.items():
        stages = " > ".join([*(step.stage.name for step in sent.steps), sent.channel.name])
        oracle = ", with an oracle" * loaded.points[0].chains[name].uses_oracle()
        show(f"{name}: {stages}\n  {sent.channel_bits:,} bits, {sent.side_bits:,} of them side information{oracle}")
    show(
        f"The study is sound. Chains: {len(loaded.chain_names):,}. Points: {len(loaded.points):,}. "
        f"Source items: {checked.items:,}. Trials in all: at most {checked.trials:,}."
    )


def schema() -> None:
    """Print the JSON Schema of study files, with the installed plugins."""
    from softbit.studies import study_schema

    print(json.dumps(study_schema(), indent=2))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A shipped study; `softbit list studies` names them.")],
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The copy. By default, NAME.toml.")] = None,
) -> None:
    """Copy a shipped study, to edit it."""
    from softbit.studies import copy_shipped

    copy = copy_shipped(name, file)
    show(f"Wrote {copy}. Edit it, then: softbit run {copy} --out results")
