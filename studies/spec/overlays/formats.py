"""Overlays that are no table as they stand: AFF3CT's output, and JSON. Each is rewritten as one, with tabs."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from softbit import ConfigError, notice

_COLOUR_CODES = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_AFF3CT_HEADINGS = re.compile(r"^#[^\n|]*\|[^\n]*\|\s*FRA\s*\|[^\n]*", re.MULTILINE)
_AFF3CT_COLUMNS = {"Es/N0": "esn0_db", "Eb/N0": "ebn0_db", "EP": "p", "BER": "ber", "FER": "fer"}
_JSON_NAMES = ("name", "curve", "chain", "method", "label")
_MOST_JSON_CELLS = 1_000_000

Row = dict[str, Any]


class Table(NamedTuple):
    """An overlay's text as a table, and how a message names one of its lines."""

    text: str
    row_name: str = "Line"
    rows_before: int = 0
    """The lines at the top that the user's file lacks."""


def as_table(text: str, file: str, x: str | None, metrics: Sequence[str]) -> Table:
    """Rewrite a text if it has one of these formats. `x` is the key that the study's figures run along."""
    if "FRA" in text and (headings := _AFF3CT_HEADINGS.search(plain := _COLOUR_CODES.sub("", text))):
        return Table(_from_aff3ct(plain, headings[0], x, metrics))
    if re.match(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|[-\d.]+\s*[,\]]))', text) or file.lower().endswith((".json", ".jsonl")):
        return Table(_from_json(text, file, x, metrics), "Point", rows_before=1)
    return Table(text)


def _from_aff3ct(text: str, heading_line: str, x: str | None, metrics: Sequence[str]) -> str:
    """Keep the final line of each noise level, on its own line number. AFF3CT's drafts end in a *."""
    names = [_AFF3CT_COLUMNS.get(cell, "") for cell in _cells(heading_line.lstrip("#"))]
    noise = [name for name in names if name.endswith("_db") or name == "p"]
    if x and x.rpartition(".")[2] in noise:
        noise = [x.rpartition(".")[2]]
    kept = [i for i, name in enumerate(names) if name in noise or name in metrics]
    lines = []
    for line in text.split("\n"):
        cells = _cells(line)
        is_result = len(cells) == len(names) and re.match(r"-?\d", cells[0]) and not cells[-1].endswith("*")
        lines.append("\t".join(cells[i] for i in kept) if is_result else "")
    return "\n".join(["\t".join(names[i] for i in kept), *lines[1:]])


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in re.split(r"\|+", line)]


def _from_json(text: str, file: str, x: str | None, metrics: Sequence[str]) -> str:
    try:
        rows = list(_JsonReader(file, x, metrics).rows(_parsed(text), {}))
    except RecursionError:
        raise ConfigError("Its JSON is nested too deeply.") from None
    headings = list(dict.fromkeys(key for row in rows for key in row))
    if len(headings) * len(rows) > _MOST_JSON_CELLS:
        raise ConfigError(f"It has more values than the limit of {_MOST_JSON_CELLS:,}.")
    writer = csv.DictWriter(table := io.StringIO(), headings, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return table.getvalue()


def _parsed(text: str) -> Any:
    """Read one JSON value, or one on each line."""
    try:
        return json.loads(text)
    except ValueError as error:
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except ValueError:
            raise ConfigError(f"It is not valid JSON: {error}.") from None


class _JsonReader:
    """Finds rows in the shapes that scripts save: lists by column, records, rows, and any of these by curve."""

    def __init__(self, file: str, x: str | None, metrics: Sequence[str]) -> None:
        self._file, self._x, self._metrics = file, x, metrics
        self._cells = 0

    def rows(self, node: Any, outer: Row) -> Iterator[Row]:
        """`outer` holds what the tables around this node say of all its rows, such as the curve's name."""
        if isinstance(node, Mapping):
            yield from self._of_table(node, outer)
        elif isinstance(node, list) and node and all(_is_flat(row) for row in node):
            yield from self._of_rows(node, outer)
        elif isinstance(node, list) and not (node and _is_flat(node)):
            for item in node:
                yield from self.rows(item, outer)
        else:
            raise ConfigError(
                f'Name its values, as in {{"{self._x or "point"}": [0, 5], "{self._metrics[0]}": [26.1, 31.4]}}.'
            )

    def _of_table(self, table: Mapping[str, Any], outer: Row) -> Iterator[Row]:
        columns = {key: value for key, value in table.items() if _is_flat(value) and value}
        nested = {key: value for key, value in table.items() if isinstance(value, list | dict) and not _is_flat(value)}
        single = {
            ("curve" if key.casefold() in _JSON_NAMES else key): value
            for key, value in table.items()
            if not isinstance(value, list | dict)
        }
        row = outer | {key: value for key, value in single.items() if key != "description"}
        if len({len(column) for column in columns.values()}) > 1:
            sizes = ", ".join(f"{key} has {len(column)}" for key, column in list(columns.items())[:8])
            raise ConfigError(f"Its lists differ in length: {sizes}.")
        for values in zip(*columns.values(), strict=True):
            yield self._counted(row | dict(zip(columns, values, strict=True)))
        for key, value in nested.items() if not columns else ():
            wrapper = key.casefold() in ("results", "data", "points", "curves", "values") or "curve" in single
            yield from self.rows(value, row if wrapper else row | {"curve": key})
        if not columns and not nested:
            yield self._counted(row)

    def _of_rows(self, rows: list[list[Any]], outer: Row) -> Iterator[Row]:
        if all(isinstance(cell, str) for cell in rows[0]):
            headings, *rows = rows
        elif self._x and len(rows[0]) == 2:
            headings = [self._x, self._metrics[0]]
            notice(f"{self._file}: Its pairs are taken as {self._x} and {self._metrics[0]}.")
        else:
            raise ConfigError(
                f'Its rows need a first row of headings, as in ["{self._x or "curve"}", "{self._metrics[0]}"].'
            )
        for row in rows:
            if len(row) != len(headings):
                raise ConfigError(f"The row {row!r:.60} does not have {len(headings)} values.")
            yield self._counted(outer | dict(zip(headings, row, strict=True)))

    def _counted(self, row: Row) -> Row:
        self._cells += len(row) + 1
        if self._cells > _MOST_JSON_CELLS:
            raise ConfigError(f"It has more values than the limit of {_MOST_JSON_CELLS:,}.")
        return row


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)
