"""The commands of a real link: the transmitter, a channel and the receiver, each by itself."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from softbit import ConfigError, InputError, StreamError, check_output, parse_toml, suggest, write_file
from softbit.cli import packets, ranges
from softbit.cli.options import AllowCode, Overrides
from softbit.cli.terminal import show

if TYPE_CHECKING:
    from softbit import Chain, SoftFormat
    from softbit.studies import Study

_SOFT_FORMATS: dict[str, SoftFormat] = {"float32": "float32", "int8": "int8", "uint8": "uint8"}

StudyOption = Annotated[str, typer.Option("--study", metavar="S", help="The study that defines the chain.")]
ChainOption = Annotated[
    str | None, typer.Option("--chain", metavar="C", help="The chain's name. By default, the study's first.")
]


def encode(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="A picture, or a sample such as sample:camera.")],
    stream: Annotated[Path, typer.Argument(metavar="STREAM", help="The file to write.")],
    study: StudyOption = "link",
    chain: ChainOption = None,
    bpp: Annotated[float | None, typer.Option(metavar="B", help="The whole file's size, in bits per pixel.")] = None,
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
    """Turn a picture into a stream that survives bit errors, or into packets of which any may be lost."""
    import softbit

    check_output(stream, image, study)
    try:
        keys = {} if bpp is None else {"budget": softbit.Budget.from_config({"bpp": bpp})}
    except ConfigError as error:
        raise ConfigError(f"--{error}") from None
    radio = packets.PacketOptions(count, packet_bytes, parity, loss, id, call_sign, numbers, kiss)
    rates = None if ber is None else ranges.error_rates(ber)
    loaded, link = _chain(study, radio.chain(study, chain), overrides, allow_code, rates[1] if rates else None, keys)
    if image.lower().startswith("sample:") or Path(image).is_file():
        source = loaded.points[0].conditions.source.config()
        reading = source if source["use"] == "image" else {"use": "image"}  # the study may turn pictures grey
        picture = next(softbit.Source.from_config(reading | {"path": image}).items()).stream
    else:
        picture = softbit.read_image(image)
    assert isinstance(picture, softbit.Image)
    with loaded.plugins.active():
        link = ranges.designed_for(link, *rates) if rates else link
        content, told = radio.encode(link, picture, bool(keys), bool(rates)) or (softbit.encode(link, picture), "")
    write_file(stream, content)
    show(f"{stream}: {told}{len(content):,} bytes, {8 * len(content) / picture.pixels:.4g} bits per pixel")


def corrupt(
    stream: Annotated[Path, typer.Argument(metavar="STREAM", help="Any file.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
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
    """Send a file through a channel."""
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
    check_output(out, stream, like=b"" if form else sent)
    received = softbit.corrupt(sent, medium, seed=seed, soft=form)
    write_file(out, received)
    if form:
        show(f"{out}: {8 * len(sent):,} soft values as {form}")
    else:
        errors = (int.from_bytes(sent) ^ int.from_bytes(received)).bit_count()
        show(f"{out}: {errors:,} of {8 * len(sent):,} bits changed")


def decode(
    streams: Annotated[
        list[Path], typer.Argument(metavar="STREAM", help="What arrived. Packets may come from several files.")
    ],
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="The picture to write, such as out.png.")],
    study: StudyOption = "link",
    chain: ChainOption = None,
    ber: Annotated[float | None, typer.Option(metavar="P", help="The bit error rate, if you know it.")] = None,
    soft: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT", help="STREAM has a soft value of either sign for each bit: float32, int8, uint8."
        ),
    ] = None,
    overrides: Overrides = None,
    allow_code: AllowCode = False,
) -> None:
    """Recover a picture from a damaged stream or from packets, and tell what was lost."""
    import softbit

    form = _soft_format(soft)
    blank = softbit.image_bytes(softbit.Image.of([[0]]), image.suffix)  # refuses an unknown format before the work
    check_output(image, *streams, like=blank)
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
            reception = softbit.decode(link, content, ber=ber, soft=form, training=training)
    except StreamError as error:
        raise StreamError(f"{stream}, read with the chain {loaded.chain_names[0]!r}: {error}") from None
    if not isinstance(picture := reception.estimate, softbit.Image):
        raise InputError(f"{stream} holds {type(picture).__name__}, not a picture. Use softbit.decode in Python.")
    write_file(image, softbit.image_bytes(picture, image.suffix))
    show(f"{image}: {picture.shape[1]} x {picture.shape[0]} pixels")
    for _, loss in reception.losses:
        show(f"Lost: {loss}")
    if not reception.losses:
        show("No loss was detected.")


def _chain(
    study: str, name: str | None, overrides: list[str] | None, allow_code: bool, ber: float | None, keys: dict[str, Any]
) -> tuple[Study, Chain]:
    from softbit import Chain
    from softbit.studies import Study

    loaded = Study.load(study, overrides or (), chains=[name] if name else [], allow_code=allow_code)
    for key, _, value in (setting.partition("=") for setting in overrides or ()):
        swept = key.strip().removeprefix("sweep.")
        if swept in loaded.swept and len({repr(point.values[swept]) for point in loaded.points}) > 1:
            raise ConfigError(f"--set {key}={value}: A stream is sent at one point. Give a single value.")
    keys = keys if ber is None else keys | {"channel": _bsc(ber)}
    with loaded.plugins.active():
        return loaded, Chain.from_config(dict(loaded.chain(name)) | keys)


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
        if path.stat().st_size > most:
            raise InputError(f"{path} is longer than the limit of {MAX_STREAM_BITS:,} bits.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
