"""Writing the file that a command makes, so that nothing is lost."""

import os
from pathlib import Path

from softbit import InputError


def check_output(output: Path, source: Path) -> None:
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError(f"{output} is the input as well, and would be lost. Name another file.")
    if output.is_dir() or not output.absolute().parent.is_dir():
        raise InputError(f"Cannot write {output}: it must be a file's name, in a folder that exists.")


def write_file(path: Path, content: bytes) -> None:
    """Write all or nothing, so that a full disk spoils no earlier file. A pipe or a device is written as it is."""
    target = path.resolve()
    partial = target.with_name(f".softbit-{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
        else:
            partial.write_bytes(content)
            partial.replace(target)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
