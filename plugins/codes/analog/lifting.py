"""One level of the 9/7 wavelet transform by lifting, in place and with mirrored edges.

The steps are those of Daubechies and Sweldens, "Factoring wavelet transforms into lifting steps", 1998. Low and high
coefficients then alternate along both axes. The stage `wavelet` gives the same values, for any filter but several
times as slowly on large pictures.
"""

from typing import Any

import numpy as np

from softbit import Array, kernel

_STEPS = np.array([-1.586134342, -0.052980118, 0.882911076, 0.443506852])
_LOW, _HIGH = 1.149604398, -1 / 1.149604398
_INTEGER_STEPS = np.rint(_STEPS * 4096).astype(np.int32)

BANDS = (np.s_[..., ::2, ::2], np.s_[..., ::2, 1::2], np.s_[..., 1::2, ::2], np.s_[..., 1::2, 1::2])
"""Where LL, HL, LH and HH lie."""

GAINS = (_LOW * _LOW, _LOW * _HIGH, _HIGH * _LOW, _HIGH * _HIGH)
"""The factor that lifting leaves out of each."""


def lift(planes: Array, inverse: bool = False) -> None:
    """Transform `(planes, height, width)` of type float32, or undo that. For int32 the steps are rounded to 2^-12."""
    steps = _INTEGER_STEPS if planes.dtype.kind == "i" else (-_STEPS if inverse else _STEPS).astype(np.float32)
    for plane in planes:
        _lift(plane, steps, inverse)


@kernel
def _lift(plane: Array, steps: Array, inverse: bool) -> None:
    height, width = plane.shape
    for turn in range(4 if height > 1 else 0):
        step = 3 - turn if inverse else turn
        for y in range(1 - step % 2, height, 2):
            row, before, after = plane[y], plane[abs(y - 1)], plane[y + 1 if y + 1 < height else y - 1]
            for x in range(width):
                row[x] += _product(steps[step], before[x] + after[x])
    for y in range(height if width > 1 else 0):
        row = plane[y]
        for turn in range(4):
            step = 3 - turn if inverse else turn
            for x in range(1 - step % 2, width, 2):
                row[x] += _product(steps[step], row[abs(x - 1)] + row[x + 1 if x + 1 < width else x - 1])


@kernel
def _product(step: float, total: Any) -> Any:
    if isinstance(step, np.int32):
        return step * total + 2048 >> 12
    return step * total
