"""The commands of a real link: the transmitter, a channel and the receiver, each by itself."""

from __future__ import annotations

import io
import sys
import tomllib
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from softbit import ConfigError, InputError, StreamError, check_output, notice, parse_toml, suggest, write_file
from softbit.cli import packets, ranges
from softbit.cli.options import AllowCode, Overrides
from softbit.cli.terminal import say, show

if TYPE_CHECKING:
    from softbit import Chain, Image, SoftFormat
    from softbit.studies import Study

_STANDARD = Path("-")
_PIECE = 1 << 20
_SOFT_FORMATS: dict[str, SoftFormat] = {"float32": "float32", "int8": "int8", "uint8": "uint8"}

StudyOption = Annotated[str, typer.Option("--study", metavar="S", help="The study that defines the chain.")]
ChainOption = Annotated[
    str | None,
    typer.Option(
        "--chain", metavar="C", help="The chain's name, which `softbit describe link` shows. By default, the first."
    ),
]


def encode(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="A picture, sample:camera, or - for standard input.")],
    stream: Annotated[Path, typer.Argument(metavar="STREAM", help="The file to write, or - for standard output.")],
    study: StudyOption = "link",
    chain: ChainOption = None,
    bpp: Annotated[float | None, typer.Option(metavar="B", help="The whole file's size, in bits per pixel.")] = None,
    ratio: Annotated[
        str | None, typer.Option(metavar="R", help="Or its size in channel symbols per colour sample, as in 1/12.")
    ] = None,
    ber: Annotated[
        str | None, typer.Option(metavar="P", help="The bit error rate to protect against, or a range: 0.01..0.1.")
    ] = None,
    count: packets.Count = None,
    packet_bytes: packets.PacketBytes = None,
    parity: packets.Parity = None,
    loss: packets.Loss = None,
    id: packets.Identity = None,
    call_sign: packets.CallSign = None,
    numbers: packets.Numbers = None,
    kiss: packets.Kiss = False,
    overrides: Overrides = None,
    allow_code: AllowCode = False,
) -> None:
    """Turn a picture into a stream that survives errors.

    The stream is bits, complex64 symbols or packets, as the chain and the options say.

    Example: softbit encode sample:camera sent.bin --bpp 0.5 --ber 0.01
    """
    import softbit

    _check_output(stream, image, study)
    keys = _budget(bpp, ratio)
    radio = packets.PacketOptions(count, packet_bytes, parity, loss, id, call_sign, numbers, kiss)
    rates = None if ber is None else ranges.error_rates(ber)
    loaded, link = _chain(study, radio.chain(study, chain), overrides, allow_code, rates[1] if rates else None, keys)
    picture = _picture(image, loaded)
    with loaded.plugins.active():
        link = ranges.designed_for(link, *rates) if rates else link
        content, told = radio.encode(link, picture, bool(keys), bool(rates)) or (softbit.encode(link, picture), "")
    tell = _write(stream, content)
    if not told and softbit.holds_symbols(content):
        tell(f"{len(content) // 8:,} symbols as complex64, a bandwidth ratio of {len(content) / 8 / picture.size:.4g}")
    else:
        tell(f"{told}{len(content):,} bytes, {8 * len(content) / picture.pixels:.4g} bits per pixel")


def corrupt(
    stream: Annotated[Path, typer.Argument(metavar="STREAM", help="Any file, or - for standard input.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write, or - for standard output.")],
    ber: Annotated[float | None, typer.Option(metavar="P", help="Flip each bit with this probability.")] = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="Any channel instead: its name, or '{ use = \"awgn\", esn0_db = 3 }'."),
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the channel. May be repeated.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same errors.")] = 0,
    soft: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="Write a soft value for each bit: float32, int8 or uint8.")
    ] = None,
) -> None:
    """Send a file through a simulated channel.

    The file holds bits, or complex64 symbols.

    Example: softbit corrupt sent.bin arrived.bin --ber 0.01
    """
    import softbit

    if ber is None and channel is None:
        raise ConfigError("Say what damages the stream: --ber P, as in --ber 0.01, or --channel NAME.")
    if ber is not None and channel is not None:
        raise ConfigError("Give either --ber P or --channel, not both.")
    config = _bsc(ber) if channel is None else _value(channel)
    config = config if isinstance(config, dict) else {"use": config}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise ConfigError(f"--set takes KEY=VALUE, as in esn0_db=3, not {setting!r}.")
        config[key.strip().removeprefix("channel.")] = _value(value)
    medium, form = softbit.Channel.from_config(config, "channel"), _soft_format(soft)
    sent = _read(stream, None)
    _check_output(out, stream, like=b"" if form else sent)
    received = softbit.corrupt(sent, medium, seed=seed, soft=form)
    tell = _write(out, received)
    if form:
        tell(f"{8 * len(sent):,} soft values as {form}")
    elif issubclass(softbit.Samples, medium.takes) and softbit.holds_symbols(sent):
        tell(f"{len(received) // 8:,} symbols as complex64")
    else:
        errors = (int.from_bytes(sent) ^ int.from_bytes(received)).bit_count()
        tell(f"{errors:,} of {8 * len(sent):,} bits changed")


def decode(
    streams: Annotated[
        list[Path],
        typer.Argument(metavar="STREAM", help="What arrived, or - for a pipe. Packets may be in several files."),
    ],
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="The picture to write, such as out.png, or - to pipe a PNG.")
    ],
    study: StudyOption = "link",
    chain: ChainOption = None,
    ber: Annotated[float | None, typer.Option(metavar="P", help="The bit error rate, if you know it.")] = None,
    soft: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT", help="STREAM has a soft value of either sign for each bit: float32, int8, uint8."
        ),
    ] = None,
    allow_large: Annotated[
        bool, typer.Option("--allow-large", help="Decode even if the header claims far more than arrived.")
    ] = False,
    overrides: Overrides = None,
    allow_code: AllowCode = False,
) -> None:
    """Recover a picture from a damaged stream or packets.

    It tells what was lost. Give the same --study and --chain as to encode; packets need neither.

    Example: softbit decode arrived.bin picture.png
    """
    import softbit

    form = _soft_format(soft)
    suffix = ".png" if image == _STANDARD else image.suffix
    blank = softbit.image_bytes(softbit.Image.of([[0]]), suffix)  # refuses an unknown format before the work
    _check_output(image, *streams, like=blank)
    loaded, link = _chain(study, chain, overrides, allow_code, ber, {})
    given, stream = loaded.points[0].conditions, streams[0]
    if form and len(streams) > 1:
        raise ConfigError("Soft values are one stream, in one file.")
    if (arrived := stream if form else packets.listen(streams, image, link)) is None:
        return

    def training(like: softbit.Stream) -> list[softbit.Stream]:
        return given.source.training(softbit.Item(image.name, like.blank()), given.training)

    try:
        with loaded.plugins.active():
            content = arrived if isinstance(arrived, bytes) else _read(arrived, form)
            reception = softbit.decode(link, content, ber=ber, soft=form, training=training, allow_large=allow_large)
    except StreamError as error:
        # With no chain named, the user may well have hoped for packets.
        no_packets = " It holds no packet either." * (chain is None and not form and "unreadable" in str(error))
        raise StreamError(f"{stream}, read with the chain {loaded.chain_names[0]!r}: {error}{no_packets}") from None
    if not isinstance(picture := reception.estimate, softbit.Image):
        raise InputError(f"{stream} holds {type(picture).__name__}, not a picture. Use softbit.decode in Python.")
    lines = [*reception.notes, *(f"Lost: {loss}" for _, loss in reception.losses)]
    verdict = [] if reception.losses else ["No loss was detected."]
    size = f"{picture.shape[1]} x {picture.shape[0]} pixels"
    _write(image, softbit.image_bytes(picture, suffix))("\n".join([size, *verdict, *lines]))


def _chain(
    study: str, name: str | None, overrides: list[str] | None, allow_code: bool, ber: float | None, keys: dict[str, Any]
) -> tuple[Study, Chain]:
    from softbit import Bits, Chain
    from softbit.studies import Study

    loaded = Study.load(study, overrides or (), chains=[name] if name else [], allow_code=allow_code)
    for key, _, value in (setting.partition("=") for setting in overrides or ()):
        swept = key.strip().removeprefix("sweep.")
        if swept in loaded.swept and len({repr(point.values[swept]) for point in loaded.points}) > 1:
            raise ConfigError(f"--set {key}={value}: A stream is sent at one point. Give a single value.")
    keys = keys if ber is None else keys | {"channel": _bsc(ber)}
    with loaded.plugins.active():
        chain = loaded.chain(name)
        if ber is not None and not issubclass(Bits, chain.medium.takes):
            raise ConfigError("--ber concerns chains that end in bits, and this one ends in symbols. Leave it out.")
        return loaded, Chain.from_config(dict(chain) | keys)


def _budget(bpp: float | None, ratio: str | None) -> dict[str, Any]:
    from softbit import Budget

    if bpp is not None and ratio is not None:
        raise ConfigError("Give either --bpp or --ratio, not both.")
    if bpp is None and ratio is None:
        return {}
    try:
        return {"budget": Budget.from_config({"bpp": bpp} if ratio is None else {"bandwidth_ratio": _value(ratio)})}
    except ConfigError as error:
        raise ConfigError(f"--{str(error).removeprefix('bandwidth_')}") from None


def _picture(name: str, study: Study) -> Image:
    """Read a picture as the study's source would, which may turn it grey."""
    from softbit import Image, Source, read_image

    source = study.points[0].conditions.source.config()
    reading = source if source["use"] == "image" else {"use": "image"}
    if name == str(_STANDARD):
        with TemporaryDirectory() as folder:
            (copy := Path(folder, "standard input")).write_bytes(_read(_STANDARD, "float32"))
            try:
                return _picture(str(copy), study)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), copy.name)) from None
    if not (name.lower().startswith("sample:") or Path(name).is_file()):
        return read_image(name)

    def read(**keys: object) -> Image:
        picture = next(Source.from_config(reading | {"path": name, **keys}).items()).stream
        assert isinstance(picture, Image)
        return picture

    if reading.get("grey") and len(read(grey=False).shape) == 3:
        notice(f"The study {study.name} sends pictures in grey. To keep the colours, add --set source.grey=false.")
    return read()


def _bsc(ber: float | None) -> dict[str, Any]:
    if ber is None or not 0 <= ber <= 0.5:
        raise ConfigError(f"--ber takes a probability from 0 to 0.5, as in 0.01 for one bit in 100, not {ber}.")
    return {"use": "bsc", "p": ber}


def _value(text: str) -> Any:
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError as error:
        if text.lstrip().startswith("{"):
            raise ConfigError(f"{text} is not a TOML table: {error}.") from None
        return text.strip()


def _soft_format(name: str | None) -> SoftFormat | None:
    if name is not None and name.lower() not in _SOFT_FORMATS:
        raise ConfigError(f"--soft: There is no format {name!r}. {suggest(name, _SOFT_FORMATS)}")
    return None if name is None else _SOFT_FORMATS[name.lower()]


def _read(path: Path, soft: SoftFormat | None) -> bytes:
    from softbit import MAX_STREAM_BITS

    most = {None: MAX_STREAM_BITS // 8, "float32": 4 * MAX_STREAM_BITS}.get(soft, MAX_STREAM_BITS)
    try:
        if path != _STANDARD and path.stat().st_size > most:
            raise InputError(f"{path} is longer than the limit of {MAX_STREAM_BITS:,} bits.")
        with nullcontext(sys.stdin.buffer) if path == _STANDARD else path.open("rb") as file:
            content = io.BytesIO()
            while piece := file.read(_PIECE):  # a pipe may never end
                content.write(piece)
                if content.tell() > most:
                    raise InputError(f"{path} is longer than the limit of {MAX_STREAM_BITS:,} bits.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return content.getvalue()


def _check_output(path: Path, *inputs: str | Path, like: bytes = b"") -> None:
    if path != _STANDARD:
        check_output(path, *inputs, like=like)
    elif sys.stdout.isatty():
        raise ConfigError("Standard output is a terminal. Pipe it to a program, or name a file in place of -.")


def _write(path: Path, content: bytes) -> Callable[[str], None]:
    """Write a file or standard output, and return what tells the user about it without getting in its way."""
    if path != _STANDARD:
        write_file(path, content)
        return lambda text: show(f"{path}: {text}")
    sys.stdout.buffer.write(content)
    sys.stdout.flush()
    return say
