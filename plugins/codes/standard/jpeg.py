"""JPEG (ITU-T T.81): baseline, with optimised Huffman tables. A tile's data is the file without its JFIF segment."""

from typing import Any, Literal

from PIL import ImageFile
from pydantic import Field

from softbit import Array
from softbit.plugins.codes.standard.codec import Codec
from softbit.plugins.codes.standard.native import Shape, opened, overridden, require_support, saved

_START, _JFIF = b"\xff\xd8", b"\xff\xe0"


class JPEG(Codec):
    """Baseline JPEG under a CRC. Any error loses the whole picture."""

    name = "jpeg"
    finest = 100
    one_sided = ("quality", "subsampling", "tables")

    subsampling: Literal["4:4:4", "4:2:0"] = Field(default="4:2:0", description="The resolution of colour.")
    tables: Literal["standard", "flat"] = Field(
        default="standard",
        description="The usual quantisation tables, or one step for all frequencies, which gives a higher PSNR.",
    )

    def compress(self, pixels: Array, level: int) -> bytes:
        require_support("jpg")
        options: dict[str, Any] = {"subsampling": self.subsampling} if pixels.ndim == 3 else {}
        if self.tables == "flat":
            options["qtables"] = [[round(255 ** (1 - level / self.finest))] * 64]
        else:
            options["quality"] = max(level, 1)
        # An optimised file must fit one buffer, and Pillow's own guess at its size is too small for noise.
        with overridden(ImageFile, "MAXBLOCK", 3 * pixels.size + (1 << 16)):
            file = saved(pixels, "JPEG", optimize=True, **options).removeprefix(_START)
        return file[2 + int.from_bytes(file[2:4]) :] if file.startswith(_JFIF) else file

    def decompress(self, data: bytes, shape: Shape) -> Array:
        require_support("jpg")
        return opened(_START + data, "JPEG", shape)  # Pillow reads the size in Python, before libjpeg is called
