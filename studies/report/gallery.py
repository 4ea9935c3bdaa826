"""The received pictures as the report embeds them: each once, and together within a size that a browser opens."""

import base64
import hashlib
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from PIL import Image as Pillow

from softbit.studies.store.database import Store

_BUDGET = 20 << 20
_JPEG_BYTES_PER_PIXEL = 0.4


@dataclass(frozen=True)
class Embedded:
    """A picture's first use carries its data; later ones refer to that by `name`."""

    name: str
    data: str | None


def data_url(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


class Gallery:
    def __init__(self, store: Store, wanted: Iterable[tuple[str, int]]) -> None:
        """`wanted` holds the key and the trial of each picture that the report will show."""
        sizes = [store.pictured(key).get(trial, 0) for key, trial in set(wanted)]
        self._store, self._names = store, set[str]()
        self.lossless = sum(sizes) <= _BUDGET
        self._pixels = _BUDGET / max(len(sizes), 1) / _JPEG_BYTES_PER_PIXEL

    def embed(self, key: str, trial: int) -> Embedded | None:
        if (png := self._store.picture(key, trial)) is None:
            return None
        name = f"picture-{hashlib.sha256(png).hexdigest()[:16]}"
        if name in self._names:
            return Embedded(name, None)
        self._names.add(name)
        return Embedded(name, data_url(png) if self.lossless else data_url(self._preview(png), "jpeg"))

    def _preview(self, png: bytes) -> bytes:
        picture: Pillow.Image = Pillow.open(io.BytesIO(png), formats=["PNG"])
        if picture.mode.startswith("I"):
            picture = Pillow.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
        scale = min(math.sqrt(self._pixels / (picture.width * picture.height)), 1)
        picture.thumbnail((max(picture.width * scale, 64), max(picture.height * scale, 64)))
        file = io.BytesIO()
        picture.save(file, "JPEG", quality=88, subsampling=0)
        return file.getvalue()
