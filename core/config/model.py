"""Configs: frozen pydantic models that forbid unknown keys, and errors that say where a config is wrong."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, ErrorDetails, core_schema, to_jsonable_python

from softbit.config.errors import ConfigError, suggest

MAX_INPUT_FILE_BYTES = 1 << 28
"""The size of the largest file that an `InputFile` reads."""

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def relative_to(folder: Path | None) -> Iterator[None]:
    """Within this block, relative paths in configs start from `folder`."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


class Argument(str):
    """Text from outside the file whose config it joins. As a relative path, it starts from the working folder."""


def _located(path: Any) -> Any:
    if not isinstance(path, str | Path):
        return path
    if control := re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError(
            f"The path {str(path)!r} holds the control character {control[0]!r}: in double quotes a backslash "
            "starts an escape. Write the path with forward slashes, or in single quotes."
        )
    if re.match(r"\w{2,}:", str(path)):  # "sample:camera" names no file
        return str(path)
    folder = Path() if isinstance(path, Argument) else _folder.get() or Path()
    found = folder / Path(path).expanduser()
    return str(found if found.exists() else folder / Path(str(path).replace("\\", "/")).expanduser())


LocalPath = Annotated[str, BeforeValidator(_located)]
"""A path in a config. A relative one starts from the file that holds the config."""


@dataclass(frozen=True)
class InputFile:
    """A file that a component needs. It is read with the config, so it travels to workers that have no disk."""

    path: str
    content: bytes = field(repr=False)

    @classmethod
    def read(cls, path: Any) -> "InputFile":
        if isinstance(path, cls):
            return path
        if not isinstance(path, str | Path):
            raise ValueError(f"Expected the path of a file, not {path!r}.")
        file = Path(_located(path))
        try:
            with file.open("rb") as handle:
                size = file.stat().st_size  # a pipe states none, and shows its size only when read
                content = handle.read(MAX_INPUT_FILE_BYTES + 1) if size <= MAX_INPUT_FILE_BYTES else b""
        except OSError as error:
            raise ValueError(f"Cannot read {file}: {error.strerror}.") from None
        if max(size, len(content)) > MAX_INPUT_FILE_BYTES:
            raise ValueError(f"{file} is larger than the limit of {MAX_INPUT_FILE_BYTES >> 20} MiB.")
        return cls(str(file), content)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.read)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, str]:
        return {"type": "string", "format": "path"}


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ConfigType
else:

    class _ConfigType(type(BaseModel)):
        """Makes a constructor fail as `from_config` does. Pydantic would call an `__init__` for nested configs too."""

        def __call__(cls, /, *values, **keys):
            if values:
                raise ConfigError(f"{cls.__name__} takes its keys by name: {', '.join(cls.model_fields) or 'none'}.")
            try:
                return super().__call__(**keys)
            except ValidationError as error:
                raise ConfigError(_explained(error.errors(), cls.__name__)) from None


class Config(BaseModel, metaclass=_ConfigType):
    """The base of every config. A wrong key or value raises `ConfigError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping | cls):
            raise ValueError(f"Give a table, not {data!r:.60}. Its keys are: {', '.join(cls.model_fields)}.")
        for key, value in data.items() if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"Unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
            if isinstance(value, bool) and _is_numeric(cls.model_fields[key].annotation):
                raise ValueError(f"The key {key!r} takes a number, not {str(value).lower()}.")
        return data

    @classmethod
    def from_config(cls, config: Any, place: str = "") -> Self:
        """Build from a dict. A `ConfigError` names the first fault, and its place under `place`."""
        try:
            return cls.model_validate(config)
        except ValidationError as error:
            raise ConfigError(_explained(error.errors(), place)) from None

    def config(self, *, by_content: bool = False) -> dict[str, Any]:
        """Return every key, defaults too, as JSON can hold it.

        With `by_content`, a file stands as a hash of its content instead of its path.
        """
        return {key: plain(getattr(self, key), by_content) for key in type(self).model_fields}


def plain(value: Any, by_content: bool) -> Any:
    """Return the value of a key as JSON can hold it."""
    if isinstance(value, Config):
        return value.config(by_content=by_content)
    if isinstance(value, InputFile):
        return hashlib.sha256(value.content).hexdigest() if by_content else value.path
    if isinstance(value, Mapping):
        return {str(key): plain(item, by_content) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, by_content) for item in value]
    return to_jsonable_python(value)


def _is_numeric(annotation: Any) -> bool:
    """Whether a type takes numbers and no truth values, which pydantic would turn into 0 and 1."""
    kinds = [annotation]
    for kind in kinds:
        kinds += get_args(kind)
    return (int in kinds or float in kinds) and bool not in kinds


def _explained(errors: list[ErrorDetails], place: str) -> str:
    # A union reports a fault for each of its members; a validator's own words are the most telling.
    first = errors[0]
    error = next((e for e in errors if e["type"] == "value_error" and e["loc"][:1] == first["loc"][:1]), first)
    for step in error["loc"]:
        if isinstance(step, int):
            place += f"[{step}]"
        elif not re.search(r"\[|^(constrained-\w+|int|float|str|bool)$", step):  # a union member's label
            place += f".{step}"
    if error["type"] == "value_error":
        message = error["msg"].removeprefix("Value error, ")
    elif error["type"] == "frozen_instance":
        message = "A config is frozen. Declare each key as a field, as in `p: float = 0.1`, and write no `__init__`."
    elif error["type"] == "missing":
        message = "This key is required."
    else:
        wanted = error["msg"].replace("a valid tuple", "a list").replace("Input", "The value", 1)
        message = f"{wanted}, but it is {error['input']!r:.80}."
        if isinstance(error["input"], str) and re.fullmatch(r"\s*-?\d+,\d+\s*", error["input"]):
            message += " Write decimals with a point, not a comma."
        elif isinstance(error["input"], str) and re.fullmatch(r"[-\d.e]+(\s*[,:]\s*[-\d.e]+)+", error["input"]):
            message += " Write several values as [0, 1, 2], or sweep { from = 0, to = 2, step = 1 }."
        elif isinstance(error["input"], list) and error["type"] in ("float_type", "int_type"):
            message += ' A study takes several values under [sweep], as in "channel.esn0_db" = [0, 10].'
    return f"{place.lstrip('.')}: {message}" if place else message
