"""What `softbit encode` and `softbit decode` do for packets."""

from __future__ import annotations

import io
import sys
import tempfile
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, cast

import typer

import softbit
from softbit import ConfigError, InputError, StreamError, notice
from softbit.cli.ranges import ends_of
from softbit.cli.terminal import say, show

if TYPE_CHECKING:
    from softbit import Chain, Image, PacketFormat, PacketReceiver, ReceivedPicture

USUAL_STUDY, USUAL_CHAIN = "link", "packets"

_PIECE = 1 << 20
_MOST_REMEMBERED = 1 << 16
_MOST_LISTED = 20
_STANDARD = Path("-")

Count = Annotated[int | None, typer.Option("--packets", metavar="N", help="Write N packets that stand alone.")]
PacketBytes = Annotated[int | None, typer.Option(metavar="B", help="Packets: their size, from 32 to 1024.")]
Parity = Annotated[
    int | None, typer.Option(metavar="B", help="Packets: parity bytes, which repair half as many. 0 for none.")
]
Loss = Annotated[str | None, typer.Option(metavar="P", help="Packets: the share that is lost, as in 0.3 or 0.1..0.5.")]
Identity = Annotated[int | None, typer.Option("--id", metavar="N", help="Packets: the picture's number.")]
CallSign = Annotated[str | None, typer.Option(metavar="CALL", help="Packets: the sender's call sign.")]
Numbers = Annotated[
    str | None,
    typer.Option(
        metavar="A..B",
        help="Packets: only those with these numbers. Numbers from N up are further packets of the same picture.",
    ),
]
Kiss = Annotated[bool, typer.Option("--kiss", help="Packets: put each in a KISS frame.")]


@dataclass(frozen=True)
class PacketOptions:
    """The options of `encode` that concern packets."""

    count: int | None
    packet_bytes: int | None
    parity: int | None
    loss: str | None
    id: int | None
    call_sign: str | None
    numbers: str | None
    kiss: bool

    def chain(self, study: str, name: str | None) -> str | None:
        """Return the name of the chain to load."""
        return USUAL_CHAIN if self.count is not None and study == USUAL_STUDY and name is None else name

    def encode(self, chain: Chain, picture: Image, budgeted: bool, with_ber: bool) -> tuple[bytes, str] | None:
        """Return the packets and the start of a line about them, or `None` if the chain makes a stream."""
        given = [key for key, value in vars(self).items() if value is not None and value is not False]
        if (form := format_of(chain)) is None:
            if self.count is not None:
                raise ConfigError("This chain makes no packets. Leave out --chain and --study, or --packets.")
            if given:
                raise ConfigError(f"--{given[0].replace('_', '-')} concerns packets. Add --packets N.")
            return None
        if with_ber:
            raise ConfigError(
                "Packets are protected by --loss against losses and by --parity against errors, not --ber."
            )
        if budgeted and self.count is not None:
            raise ConfigError("Give either --packets or a budget such as --bpp, not both.")
        loss = None if self.loss is None else ends_of(self.loss, "--loss", "a share, as in 0.3 or 0.1..0.5")
        keys = {"packet_bytes": self.packet_bytes, "parity": self.parity, "loss": loss}
        if loss and loss[1] >= 1:
            raise ConfigError(f"--loss takes a share below 1, as in 0.3 for 30%, not {self.loss}.")
        form = type(form).from_config(dict(form) | {key: value for key, value in keys.items() if value is not None})
        if (count := self.count) is None:
            if chain.budget is None:
                raise ConfigError("Say how many packets to make, as in --packets 100.")
            if not (count := chain.budget.limit(picture, chain.medium) // form.packet_bits):
                raise ConfigError(f"The budget is less than one packet of {form.packet_bits // 8} bytes.")
        packets = form.packets(
            picture, count, id=self.id or 0, call_sign=self.call_sign or "", numbers=self._numbers(), kiss=self.kiss
        )
        return b"".join(
            packets
        ), f"{len(packets):,} packet{'s' * (len(packets) != 1)} of {form.packet_bits // 8} bytes, "

    def _numbers(self) -> range | None:
        if self.numbers is None:
            return None
        first, last = ends_of(self.numbers, "--numbers", example := "whole numbers, as in 100..149")
        if not (first.is_integer() and last.is_integer()):
            raise ConfigError(f"--numbers takes {example}, not {self.numbers!r}.")
        return range(int(first), int(last) + 1)


def format_of(chain: Chain) -> PacketFormat | None:
    """Return a chain's only stage, if that makes packets."""
    return chain.stages[0] if len(chain.stages) == 1 and isinstance(chain.stages[0], softbit.PacketFormat) else None


def listen(inputs: Sequence[Path], output: Path, chain: Chain) -> Path | bytes | None:
    """Write the pictures that these files hold as packets, and return `None`.

    One file without packets may be a stream: then return it, or its content if it cannot be read twice.
    """
    from softbit.studies import Study

    form = format_of(chain) or format_of(Study.load(USUAL_STUDY, chains=[USUAL_CHAIN]).chain(USUAL_CHAIN))
    assert form
    station, size, most = _Station(form.receiver(), output), 0, softbit.MAX_STREAM_BITS // 8
    with tempfile.SpooledTemporaryFile(_PIECE) as spool:
        for path in inputs:
            live = path == _STANDARD or not path.is_file()
            try:
                for piece in _pieces(path):
                    station.hear(piece, live)
                    if (size := size + len(piece)) <= most and live and not station.heard:
                        spool.write(piece)
            except KeyboardInterrupt:  # the usual end of a live reception
                if not station.heard:
                    raise
                break
        if station.heard:
            station.close()
            return None
        if format_of(chain) or len(inputs) > 1 or size > most:
            names = ", ".join("standard input" if path == _STANDARD else str(path) for path in inputs)
            stream = f" A stream is one file, within the limit of {8 * most:,} bits." * (not format_of(chain))
            raise StreamError(f"There is no packet in {names}.{stream}")
        spool.seek(0)
        return spool.read() if live else inputs[0]


def _pieces(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes as soon as they are there."""
    try:
        opened = nullcontext(cast(IO[bytes], sys.stdin.buffer)) if path == _STANDARD else path.open("rb")
        with opened as file:
            while piece := cast(io.BufferedReader, file).read1(_PIECE):
                yield piece
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


class _Station:
    """Feeds a receiver and writes its pictures: the first to `output`, and each other beside it under its own name."""

    def __init__(self, receiver: PacketReceiver, output: Path) -> None:
        self.heard = False
        self._receiver, self._output = receiver, output
        self._tell = say if output == _STANDARD else show
        self._unwritten: dict[ReceivedPicture, None] = {}
        self._tiers: OrderedDict[str, int] = OrderedDict()
        self._first: str | None = None
        self._fault: str | None = None

    def hear(self, piece: bytes, live: bool) -> None:
        """Of a recording, a picture is written only at the end, or when the receiver forgets it."""
        changed = self._receiver.feed(piece)
        self.heard |= bool(changed)
        self._unwritten |= dict.fromkeys(changed)
        if changed:
            remembered = set() if live and self._output != _STANDARD else set(self._receiver.pictures)
            self._write([picture for picture in self._unwritten if picture not in remembered], live)

    def close(self) -> None:
        self._write(list(self._unwritten), False)
        lines = [f"{_title(picture)}: {picture.progress()}" for picture in self._receiver.pictures if not picture.tiers]
        if self._first is None:
            raise StreamError(self._fault or f"There are too few packets. {lines[-1]}.")
        for line in lines[-_MOST_LISTED:]:
            self._tell(line)

    def _write(self, pictures: list[ReceivedPicture], live: bool) -> None:
        for number, picture in enumerate(pictures):
            del self._unwritten[picture]
            written = self._tiers.get(picture.name, 0)
            if picture.tiers > written:
                self._tiers[picture.name] = picture.tiers
                if len(self._tiers) > _MOST_REMEMBERED:
                    self._tiers.popitem(last=False)
                self._save(picture)
            elif live and number < _MOST_LISTED:
                self._tell(f"{_title(picture)}: {picture.progress()}")
        sys.stdout.flush()

    def _save(self, picture: ReceivedPicture) -> None:
        try:
            image = picture.image()
        except StreamError as error:
            self._fault = f"{_title(picture)} cannot be decoded. {error}"
            notice(self._fault)
            return
        assert image
        self._first, path = self._first or picture.name, self._output
        if path != _STANDARD:
            path = path if picture.name == self._first else path.with_stem(f"{path.stem}-{picture.name}")
            softbit.write_file(path, softbit.image_bytes(image, path.suffix))
        elif picture.name == self._first:
            sys.stdout.buffer.write(softbit.image_bytes(image, ".png"))
        else:
            notice("Standard output takes only the first picture. Name a file to get them all.")
            return
        self._tell(f"{path}: {image.shape[1]} x {image.shape[0]} pixels. {_title(picture)}: {picture.progress()}")


def _title(picture: ReceivedPicture) -> str:
    return f"Picture {picture.id}" + f" from {picture.call_sign}" * bool(picture.call_sign)
