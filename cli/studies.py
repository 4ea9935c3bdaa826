"""The commands that run a study."""

from pathlib import Path
from typing import Annotated

import typer

from softbit.cli.options import AllowCode, ChainNames, Overrides, StudyName


def run(
    study: StudyName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go.")],
    chain: ChainNames = None,
    overrides: Overrides = None,
    trials: Annotated[str | None, typer.Option(metavar="N", help="The same as --set trials=N.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", min=1, help="Local processes.")] = None,
    allow_code: AllowCode = False,
) -> None:
    """Run a study."""
    from softbit.studies import Study
    from softbit.studies.serial import run_serially

    settings = [*(overrides or []), *([f"trials={trials}"] if trials else [])]
    run_serially(Study.load(study, settings, chains=chain or (), allow_code=allow_code), out)
