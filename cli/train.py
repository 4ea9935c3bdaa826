"""The command that saves a trained source model."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from softbit.cli.options import AllowCode, Overrides, StudyName
from softbit.cli.terminal import show

_MOST_SOURCES = 32


def train(
    study: StudyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write, such as model.json.")],
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chain to train for. By default, the first that trains.")
    ] = None,
    overrides: Overrides = None,
    allow_code: AllowCode = False,
) -> None:
    """Train a soft decoder's source model, and save it.

    The model learns from the pictures under the study's key `training`, or else from a built-in set.

    Example: softbit train soft-2d --out model.json
    """
    import softbit
    from softbit.studies import Study

    loaded = Study.load(study, overrides or (), chains=[chain] if chain else [], allow_code=allow_code)
    given = loaded.points[0].conditions
    with loaded.plugins.active():
        name = next((name for name in loaded.chain_names if loaded.chain(name).uses_training()), None)
        items = list(islice(given.source.items(), _MOST_SOURCES))
        training = given.source.training(items[0], given.training)
        sources = [item.stream for item in items if item.stream is not None]
        content = softbit.train(loaded.chain(name), training, sources)
    softbit.check_output(out, study, like=content)
    softbit.write_file(out, content)
    count = sum(example.frames for example in training)
    show(f"{out}: {len(content):,} bytes, for the chain {name!r}, from {count:,} training items")
