"""Arguments that several commands take."""

from typing import Annotated

import typer

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A TOML or JSON file, or a name from `softbit list studies`.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key, as in channel.p=0.01. May be repeated."),
]
ChainNames = Annotated[
    list[str] | None,
    typer.Option("--chain", metavar="NAME", help="Only this chain, or a pattern such as '*-ldpc'. May be repeated."),
]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Run the Python files that the study lists under `plugins`.")
]
