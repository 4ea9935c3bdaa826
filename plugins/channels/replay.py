"""Replaying errors or losses that were recorded on a real link."""

import re
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from softbit import Array, Bits, Channel, InputFile, LLRs, Randomness, decode_text
from softbit.plugins.channels.binary import hard_llrs
from softbit.plugins.channels.bursts import LONGEST_PACKET, spread, without

_SEPARATORS = r"\s,;|\"'\[\]\u200b\ufeff"
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's error, such as #DIV/0!, is none
_HEADING = re.compile(r"""\A(?:(?![ "]*(?:#|(?:nan|inf|n/?a|null|")"?[ ,;\t]*$))[^\d\n]*\n)+""", re.I | re.M)
_ZERO_DECIMALS = re.compile(r"(?<![\d.])(?:([01])(?:\.0*|(?:\.0*)?[eE][+-]?0+)|(0)(?:\.0*)?[eE][+-]?\d+)(?![\d.eE])")
_DECIMAL_COMMAS = re.compile(r'(?:[\s;"]*+[01],0++(?![\d,])){2,}+[\s;"]*')
_EMPTY_CELL = re.compile(r'^""$|(?:^|[,;]) *[,;] *"?[01]', re.M)
_BINARY_HINT = 'For a binary file, set format = "packed" or "unpacked".'


class Replay(Channel):
    """Replays a recorded pattern, in which 1 marks an error or a loss. The pattern repeats if it is too short.

    Of a pattern of errors the receiver knows the mean rate alone.
    """

    name = "replay"

    path: InputFile = Field(description="The file that holds the pattern.")
    format: Literal["text", "packed", "unpacked"] = Field(
        default="text",
        description="Digits 0 and 1; or eight marks in each byte, the most significant first; or one in each byte.",
    )
    marks: Literal["errors", "losses"] = Field(
        default="errors", description="Whether a 1 flips its bit, or loses it in a way that the receiver notices."
    )
    packet: int = Field(default=1, ge=1, le=LONGEST_PACKET, description="The bits that each mark of a loss covers.")
    start: Annotated[int, Field(ge=0)] | Literal["random"] = Field(
        default="random", description="The mark at which every frame starts. By default each trial draws its own."
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.packet > 1 and self.marks == "errors":
            raise ValueError('`packet` applies to a pattern of lost packets: add marks = "losses".')
        if isinstance(self.start, int) and self.start >= len(self.pattern):
            raise ValueError(f"`start` is {self.start:,}, but {self.path.path} has {len(self.pattern):,} marks.")
        if not len(self.pattern):
            raise ValueError(f"{self.path.path} holds no pattern.")
        return self

    @property
    def pattern(self) -> Array:
        return _read(self.path, self.format)[0]

    @property
    def p(self) -> float:
        """The share of the marks that are 1."""
        return _read(self.path, self.format)[1]

    def transmit(self, sent: Bits, noise: Randomness) -> Bits | LLRs:
        pattern, count = self.pattern, -(-sent.size // self.packet)
        if self.start == "random":
            starts = (noise.uniform(1) * len(pattern)).astype(np.int64)
        else:
            starts = np.full((sent.frames, 1), self.start)
        marks = pattern[(starts + np.arange(count)) % len(pattern)]
        if self.marks == "losses":
            return without(sent, spread(marks, self.packet, sent.size))
        return LLRs(hard_llrs(sent.data ^ marks, self.p))

    def capacity(self) -> float | None:
        return 1 - self.p if self.marks == "losses" else None


@lru_cache(maxsize=4)
def _read(file: InputFile, kind: str) -> tuple[Array, float]:
    """Return the marks, and the share of ones."""
    values = np.frombuffer(file.content, np.uint8)
    if kind == "text":
        values = np.frombuffer(_digits(file).encode(), np.uint8) - ord("0")
    elif kind == "packed":
        values = np.unpackbits(values)
    elif values.max(initial=0) > 1:
        place = int(np.argmax(values > 1))
        raise ValueError(f"{file.path}: byte {place:,} is {values[place]}, but an unpacked pattern holds 0 and 1.")
    pattern = values.view(bool)
    pattern.flags.writeable = False
    return pattern, np.count_nonzero(pattern) / max(len(pattern), 1)


def _digits(file: InputFile) -> str:
    """Return the digits of a text, without comments, headings, separators, and decimals such as those of 1.0."""
    text = _COMMENT.sub("", decode_text(file.content))
    text = _HEADING.sub(
        lambda heading: "\n" * heading[0].count("\n") if heading.end() < len(text) else heading[0], text
    )
    if any(sign in text for sign in ".eE"):
        text = _ZERO_DECIMALS.sub(r"\1\2", text)

    def place(fault: re.Match[str]) -> str:
        line = text.count("\n", 0, fault.start()) + 1
        return f"{file.path}, line {line}"

    if stray := re.search(f"[^01{_SEPARATORS}]", text):
        raise ValueError(f"{place(stray)}: a pattern holds 0 and 1, not {stray[0]!r}. {_BINARY_HINT}")
    if gap := _EMPTY_CELL.search(text):
        raise ValueError(f"{place(gap)}: a cell is empty. Write 0 or 1 in it, or remove it.")
    if _DECIMAL_COMMAS.fullmatch(text):
        raise ValueError(f"{file.path}: 1,0 may be one mark or two. Save the pattern without commas.")
    return text.encode("ascii", "ignore").translate(None, bytes(set(range(128)) - set(b"01"))).decode()
