"""The commands, in the order in which `softbit --help` lists them."""

from typing import Annotated

import typer

from softbit.cli import discover, link, new_plugin, studies, train

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"softbit {version('softbit')}")
        raise typer.Exit


@app.callback()
def softbit(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Send pictures and signals over noisy channels, and find out which way is best.

    Start with: softbit run demo --out results
    """


app.command()(studies.run)
app.command()(studies.report)
app.command("list")(discover.list_all)
app.command()(discover.describe)
app.command()(discover.check)
app.command()(discover.schema)
app.command()(discover.init)
app.command()(train.train)
app.command()(link.encode)
app.command()(link.corrupt)
app.command()(link.decode)
app.command()(new_plugin.new_plugin)
