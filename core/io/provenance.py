"""Telling a file that softbit wrote, and that nobody has changed since, from a user's own.

A stream or a table has no room for a mark, so a hash of the file's name and content is kept outside it: in an
extended attribute where the file system has those, and else in the user's cache. Where the record is lost, the file
counts as the user's, which costs nothing but a spare copy.
"""

import hashlib
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_ATTRIBUTE = "user.softbit.sha256"

HEAD_BYTES = 512
_SIGNATURES = {
    "a picture": rb"\x89PNG\r\n|\xff\xd8\xff[\xc0-\xef]|GIF8[79]a|II[*+]\0|MM\0[*+]|BM....\0\0\0\0|P[1-7]\s+[#\dW]"
    rb"|RIFF....WEBP|....ftyp(avi[fs]|he[iv][cxms]|m[is]f1|crx )|\0\0\0\x0c(jP  |JXL )|\xff\x4f\xff\x51"
    rb"|\x59\xa6\x6a\x95|8BPS\0|gimp xcf|FUJIFILMCCD|II(RO|U\0)",
    "a document": rb"%PDF-|%!PS|\xd0\xcf\x11\xe0|\{\\rtf",
    "a document or an archive": rb"PK\x03\x04|\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd"
    rb"|.{257}ustar",
    "a recording": rb"RIFF....(WAVE|AVI )|....ftyp|OggS\0|fLaC|ID3[\2-\4]\0|\x1a\x45\xdf\xa3",
    "a file of data": rb"SQLite format 3|\x93NUMPY|\x89HDF|MATLAB \d",
    "a program": rb"\x7fELF",
    "a trained model": rb'\{\s*"format":\s*"softbit ',
    "text": rb"(\xff\xfe|\xfe\xff\0)([\t-\r -~]\0){4}"
    rb"|(?=.*?[A-Za-z]{3})(?=.*?\s)[\t-\r -~\x80-\xff]{32,}\Z|[\t-\r -~]{12,}\Z",
}


def cache_folder() -> Path:
    """Return the folder for what softbit can do without: `$SOFTBIT_CACHE`, or `softbit` in the user's cache.

    It may not exist yet, or not be writable. `RuntimeError` is raised if the user has no home folder.
    """
    if chosen := os.environ.get("SOFTBIT_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(base, "softbit")


def kind_of(head: bytes) -> str | None:
    """Name what a file is, going by its first bytes. A stream has no signature, and gives `None`."""
    head = head[:HEAD_BYTES]
    return next((kind for kind, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL)), None)


def digest_of(file: Path) -> str | None:
    """Return the SHA-256 of a file's content, or `None` if it cannot be read."""
    with suppress(OSError), file.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
    return None


def record(file: Path, digest: str) -> None:
    """Note that softbit has just written `file`, with content of this digest."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(file, _ATTRIBUTE, _seal(file, digest))
            return
    with suppress(OSError, RuntimeError):
        entry = _cache_entry(file)
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.write_bytes(_seal(file, digest))


def is_unchanged_output(file: Path) -> bool:
    """Whether softbit wrote this very content under this name. A copy under another name is the user's."""
    seals = []
    if sys.platform == "linux":
        with suppress(OSError):
            seals.append(os.getxattr(file, _ATTRIBUTE))
    with suppress(OSError, RuntimeError):
        seals.append(_cache_entry(file).read_bytes())
    return bool(seals) and (digest := digest_of(file)) is not None and _seal(file, digest) in seals


def _seal(file: Path, digest: str) -> bytes:
    return hashlib.sha256(os.fsencode(file.name) + digest.encode()).hexdigest().encode()


def _cache_entry(file: Path) -> Path:
    return cache_folder() / "written" / hashlib.sha256(os.fsencode(file)).hexdigest()
