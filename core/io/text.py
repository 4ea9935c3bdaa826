"""Reading text as people save it, and config files in TOML or JSON."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from softbit.config.errors import ConfigError, notice

MAX_CONFIG_BYTES = 1 << 22
MAX_NESTING = 32
MAX_LIST_LENGTH = 100_000
MAX_DIGITS = 4000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TEXTS_AND_COMMENTS = re.compile(
    r"""#.*|\"{3}(?:\\[\s\S]|[^\\])*?(?:\"{3,5}|\\?\Z)|'{3}[\s\S]*?(?:'{3,5}|\Z)|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?"""
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
_LONG_NUMBER = re.compile(rf"(?<![\w.])(?:\d[\d_]{{{MAX_DIGITS}}}|0[xob]\w{{{MAX_DIGITS * 4 // 5}}})")
_TOO_LONG = f"A number is past the limit of {MAX_DIGITS:,} decimal digits."


def decode_text(content: bytes, name: str | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, and else Windows-1252. Lines end in a newline.

    Other code pages, such as Cyrillic or Chinese ones, cannot be told from Windows-1252. With the file's `name`, a
    notice therefore says when that was assumed.
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content.startswith(b"\0") else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Bytes that form UTF-8 seldom do so by chance, so only the others are taken as Windows-1252.
        text = re.sub("[\udc80-\udcff]", _as_windows, content.decode(errors="surrogateescape"))
        if name is not None:
            notice(f"{name} is not UTF-8, and is read as Windows-1252. If its text looks wrong, save it as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_config(path: str | Path) -> dict[str, Any]:
    """Read a TOML or JSON file into a dict."""
    file = Path(path)
    try:
        with file.open("rb") as handle:
            content = handle.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {file}: {error.strerror}.") from None
    if len(content) > MAX_CONFIG_BYTES:
        raise ConfigError(f"{file} is larger than the limit of {MAX_CONFIG_BYTES >> 20} MiB for a config.")
    text = decode_text(content, file.name)
    is_json = file.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        config = (
            json.loads(text, object_pairs_hook=_unique_keys, parse_int=_whole_number) if is_json else parse_toml(text)
        )
    except RecursionError:
        raise ConfigError(f"{file} nests deeper than the limit of {MAX_NESTING} levels.") from None
    except ConfigError as error:
        raise ConfigError(f"{file}: {error}") from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise ConfigError(f"{file} is not valid {kind}: {error}.{_cure(text, str(error))}") from None
    if not isinstance(config, dict):
        raise ConfigError(f"{file} must hold a table of keys, not a {type(config).__name__}.")
    _check_limits(config, file, 1)
    return config


class _PrefixedInteger(int):
    """An integer that was written with 0o, 0x or 0b. It prints in octal, prefix and all."""

    def __repr__(self) -> str:
        return oct(self)


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML as `tomllib.loads` does, but keep the mark of integers written with 0o, 0x or 0b.

    They are the usual numbers, but print in octal. So a key that reads digits as octal can tell 0o15 from 13.
    A key of too many parts, or a number of too many digits, raises `ConfigError`.

    >>> parse_toml("taps = [0o15, 13, 0xD]")
    {'taps': [0o15, 13, 0o15]}
    """

    def marked(value: Any, twin: Any) -> Any:
        if isinstance(value, dict):
            return dict(zip(value, map(marked, value.values(), twin.values()), strict=True))
        if isinstance(value, list):
            return list(map(marked, value, twin))
        return _PrefixedInteger(value) if type(value) is int and value != twin else value

    # The parser's time and memory grow with the square of a key's parts, so these limits come before it.
    bare = _TEXTS_AND_COMMENTS.sub("s", text)
    if _DEEP_KEY.search(bare):
        raise ConfigError(f"A dotted key has more parts than the limit of {MAX_NESTING}.")
    if _LONG_NUMBER.search(bare):
        raise ConfigError(_TOO_LONG)
    if bare.count(",") > MAX_LIST_LENGTH and _longest_list(bare) > MAX_LIST_LENGTH:  # the parser takes seconds for it
        raise ConfigError(f"A list or table is past the limit of {MAX_LIST_LENGTH:,} entries.")
    # The parser keeps no spellings. With a digit put after each prefix, just the integers that have one change.
    table, (altered, count) = tomllib.loads(text), re.subn(r"\b0[oxb]", r"\g<0>1", text)
    return marked(table, tomllib.loads(altered)) if count else table


def _longest_list(bare: str) -> int:
    """Return the most commas that stand directly within one pair of brackets, or a count past the limit."""
    counts, most = [0], 0
    for part in re.finditer(r"[^][{}]*+(.|\Z)", bare):
        counts[-1] += part[0].count(",")
        if (most := max(most, counts[-1])) > MAX_LIST_LENGTH:
            break
        if part[1] in ("[", "{"):
            counts.append(0)
        elif len(counts) > 1:
            counts.pop()
    return most


def _whole_number(digits: str) -> int:
    if len(digits) > MAX_DIGITS:
        raise ConfigError(_TOO_LONG)
    return int(digits)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice")
        table[key] = value
    return table


def _cure(text: str, complaint: str) -> str:
    """Name the usual causes of a syntax error, going by the line that it is on."""
    number = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if not text.strip():
        return " The file is empty."
    if "\\" in line:
        return " In double quotes a backslash starts an escape: write paths with forward slashes."
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return " The line has typographic quotes: use straight ones."
    if re.search("[\u00a0\u200b\u2212\u2013]", line):
        return " The line has a typographic space or dash: type it again in plain characters."
    if fraction := re.search(r"[=:\[,]\s*(\d{1,15}) */ *(\d{1,15})\b", line):
        return f' Write a fraction in quotes: "{fraction[1]}/{fraction[2]}".'
    if octal := re.search(r"generators.*?[\[,]\s*(0[0-7]{1,15})\b", line):
        return f' Write an octal number in quotes: "{octal[1]}".'
    if re.search(r"[=:]\s*-?\d+,\d", line):
        return " Write decimals with a point, not a comma."
    if "(char " in complaint and re.search(r",\s*[]}]|^\s*(//|#)", text, re.MULTILINE):
        return " JSON allows no comments, and no comma before a closing bracket."
    if complaint.startswith("Invalid value") and (
        word := re.search(r"=\s*(?!true|false)([A-Za-z][\w:./-]{0,60})", line)
    ):
        return f' Write text in quotes: "{word[1]}". The line is: {line.strip():.100}'
    return f" The line is: {line.strip():.100}" if line.strip() else ""


def _check_limits(value: Any, file: Path, depth: int) -> None:
    if not isinstance(value, dict | list):
        return
    if depth > MAX_NESTING:
        raise ConfigError(f"{file} nests deeper than the limit of {MAX_NESTING} levels.")
    if len(value) > MAX_LIST_LENGTH:
        raise ConfigError(f"{file} has a list or table past the limit of {MAX_LIST_LENGTH:,} entries.")
    for item in value.values() if isinstance(value, dict) else value:
        _check_limits(item, file, depth + 1)
