"""A chain's tag: a hash of what both ends must agree on, by which a receiver knows its own streams."""

import json
import zlib
from collections.abc import Iterable
from typing import Any

from softbit.config.model import Config, plain
from softbit.interfaces.decoder import SourceModel
from softbit.interfaces.stage import Stage


def tag_of(stages: Iterable[Stage]) -> int:
    return zlib.crc32(json.dumps(_signature(list(stages)), sort_keys=True).encode())


def _signature(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_signature(item) for item in value if not isinstance(item, Stage) or item.for_tag()]
    if not isinstance(value, Stage):
        return _keys(value) if isinstance(value, Config) else plain(value, by_content=True)
    keys = _keys(value.for_tag() or value)
    if (decoder := value.soft_decoder) and decoder.sends_side():
        models = [part for part in decoder.parts() if isinstance(part, SourceModel) and part.sends_side()]
        keys["decoder"] = _signature(models or [decoder])
    return keys


def _keys(config: Config) -> dict[str, Any]:
    """Defaults are left out, so that a key added later changes nothing."""
    unshared = ("decoder", *getattr(config, "one_sided", ()))
    return {"use": getattr(config, "name", "")} | {
        key: _signature(getattr(config, key))
        for key, field in type(config).model_fields.items()
        if key not in unshared and getattr(config, key) != field.get_default(call_default_factory=True)
    }
