"""The one place that decides whether a file may be replaced.

| What has the name                              | What happens                                       |
|------------------------------------------------|----------------------------------------------------|
| nothing, an empty file, a pipe or a device     | It is written.                                     |
| softbit's own output, unchanged                | It is replaced.                                    |
| a file with the very content to be written     | It is left alone.                                  |
| anything else, an edited result included       | It is renamed, as in `out.old1.png`, with a notice. |

A command also calls `check_output` before its work, which refuses what looks like a slip of the user's hand.
"""

import hashlib
import json
import os
import shutil
import stat
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from types import TracebackType
from typing import Self

from softbit.config.errors import InputError, notice
from softbit.io.provenance import HEAD_BYTES, digest_of, is_unchanged_output, kind_of, record

_LEDGER = ".softbit-files.json"
_MOST_NAMED = 5


def check_output(path: str | Path, *inputs: str | Path, like: bytes = b"") -> None:
    """Raise `InputError` if `path` is plainly not the file that the user meant to write.

    That is so for a folder, for a file in a folder that does not exist, for one of the command's `inputs`, and for a
    user's file that is recognisably of another kind than `like`, which is the start of such a file as will be
    written. The default stands for a stream, so every picture, document, archive or text is refused.
    """
    file = Path(path)
    try:
        if file.is_dir() or not file.absolute().parent.is_dir():
            raise InputError(f"Cannot write {file}: it must be a file's name, in a folder that exists.")
        if not file.is_file() or _is_device(file):
            return
        if any(os.path.exists(source) and file.samefile(source) for source in inputs):
            raise InputError(f"{file} is the input as well, and would be lost. Name another file.")
        with suppress(PermissionError), file.open("rb") as handle:
            kind = kind_of(handle.read(HEAD_BYTES))
            if kind not in (None, kind_of(like)) and not is_unchanged_output(file.resolve()):
                raise InputError(f"{file} is {kind}, and would be lost. Name another file to write.")
    except OSError as error:
        raise _cannot_write(file, error) from None


def write_file(path: str | Path, content: bytes, *, parents: bool = False) -> None:
    """Write a file whole or not at all, and lose nothing: a file in the way is set aside, unless softbit wrote it.

    A link is followed. `parents` makes missing folders. Any failure raises `InputError`, and leaves what was there.
    """
    if aside := _write(Path(path), content, parents=parents):
        notice(f"{path} was not as softbit wrote it, so it is kept as {aside.name}.")


class OutputFolder:
    """A folder of results, written again and again by the rules of `write_file`.

    The digests of its files are listed in a hidden file within it, so it can be moved or copied. When the block ends
    without an error, the files of an earlier writing that this one lacks are removed, or set aside if they were
    edited; with `prune=False` they stay. One notice tells of all that was set aside.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as place, OutputFolder(place) as folder:
    ...     folder.write("tables/psnr.md", b"| chain | PSNR |").name
    'psnr.md'
    """

    def __init__(self, path: str | Path, *, prune: bool = True) -> None:
        self.path = Path(path)
        self._prune = prune
        self._earlier = _read_ledger(self.path / _LEDGER)
        self._written: dict[str, str] = {}
        self._set_aside: list[Path] = []

    def write(self, name: str, content: bytes) -> Path:
        """Write one file, whose name is relative and has forward slashes, and return its path."""
        if not _is_inside(name):
            raise InputError(f"Cannot write {name!r}: it is no name within {self.path}.")
        file = self.path / name
        if aside := _write(file, content, parents=True, known=self._written.get(name) or self._earlier.get(name)):
            self._set_aside.append(aside)
        self._written[name] = hashlib.sha256(content).hexdigest()
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        listed = self._earlier | self._written
        if self._prune and error is None:
            for name in sorted(self._earlier.keys() - self._written.keys()):
                with suppress(OSError):
                    self._remove(name, listed.pop(name))
        if listed != self._earlier:
            with suppress(OSError):  # a lost list costs only spare copies
                _draft(self.path, json.dumps(listed, indent=0, sort_keys=True).encode()).replace(self.path / _LEDGER)
        if self._set_aside:
            names = [file.name for file in self._set_aside]
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            notice(
                f"Files in {self.path} that were not as softbit wrote them are kept as "
                f"{', '.join(names[:_MOST_NAMED])}{more}."
            )

    def _remove(self, name: str, digest: str) -> None:
        file = self.path / name
        if not file.is_file() or file.resolve() != self.path.resolve() / name:  # a link leads out of our hands
            return
        if digest_of(file) != digest:
            self._set_aside.append(_rename_aside(file))
            return
        file.unlink()
        for parent in Path(name).parents[:-1]:
            (self.path / parent).rmdir()


def is_in_output_folder(path: str | Path) -> bool:
    """Whether an `OutputFolder` above this file lists it."""
    file = Path(path).absolute()
    return any(file.relative_to(folder).as_posix() in _read_ledger(folder / _LEDGER) for folder in file.parents)


def _write(path: Path, content: bytes, *, parents: bool, known: str | None = None) -> Path | None:
    """Return where a file that was in the way now is. `known` is the digest of what softbit last wrote there."""
    draft = aside = None
    try:
        if _is_device(path) or (path.exists() and not path.is_file()):
            path.write_bytes(content)
            return None
        file, digest = Path(os.path.realpath(path)), hashlib.sha256(content).hexdigest()
        size = file.stat().st_size if file.exists() else None
        if size == len(content) and digest_of(file) == digest:
            with suppress(OSError):
                file.touch()  # for make and its like
            return None
        if parents:
            file.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft(file.parent, content)
        if size and not _may_replace(file, known):
            aside = _rename_aside(file)
        elif size is not None:
            with suppress(OSError):
                shutil.copymode(file, draft)
        draft.replace(file)
        record(file, digest)
        return aside
    except OSError as error:
        if aside:
            with suppress(OSError):
                aside.rename(file)
        raise _cannot_write(path, error) from None
    finally:
        if draft:
            draft.unlink(missing_ok=True)


def _may_replace(file: Path, known: str | None) -> bool:
    """A user who has made a result read-only means to keep it."""
    ours = (known is not None and digest_of(file) == known) or is_unchanged_output(file)
    return ours and bool(file.stat().st_mode & stat.S_IWUSR)


def _is_device(path: Path) -> bool:
    """These names may lead to a plain file, which the shell holds open: replacing that would cut it off."""
    return path.as_posix().startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/"))


def _draft(folder: Path, content: bytes) -> Path:
    draft = folder / f".softbit-{uuid.uuid4().hex[:12]}.part"
    try:
        draft.write_bytes(content)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    return draft


def _rename_aside(file: Path) -> Path:
    names = (file.with_name(f"{file.stem}.old{number}{file.suffix}") for number in count(1))
    return file.rename(next(name for name in names if not os.path.lexists(name)))


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts and "\0" not in name


def _read_ledger(file: Path) -> dict[str, str]:
    try:
        listed = json.loads(file.read_bytes())
        return {name: digest for name, digest in listed.items() if _is_inside(name) and isinstance(digest, str)}
    except (OSError, ValueError, AttributeError, RecursionError):
        return {}


def _cannot_write(path: Path, error: OSError) -> InputError:
    cure = " Close it if a program has it open." if isinstance(error, PermissionError) and os.name == "nt" else ""
    return InputError(f"Cannot write {path}: {error.strerror}.{cure}")
