"""The kernels behind `Randomness`. Each row of `seeds` is a state of Doty-Humphrey's generator SFC64.

They are softbit's own, so that a seed gives the same numbers under every version of NumPy.
"""

import math

import numpy as np

from softbit.numerics.arrays import Array
from softbit.numerics.kernels import kernel

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

# Marsaglia and Tsang's ziggurat: layers of equal area cover the bell, and the lowest takes in the tail.
_LAYERS = 256
_TAIL = 3.6541528853610088
_STEPS = 1 << 23


def _ziggurat() -> tuple[Array, Array, Array]:
    """For each layer: the size of a step across it, the steps that lie wholly under the bell, and the bell's height."""
    floor = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(_LAYERS - 2):
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    outer, inner = np.array([area / floor, *edges]), np.array([_TAIL, 0, *edges[:-1]])
    heights = np.exp(-np.square([0, *edges]) / 2)
    return (outer / _STEPS).astype(np.float32), np.rint(inner / outer * _STEPS).astype(np.int64), heights


_STEP, _INSIDE, _HEIGHT = _ziggurat()
_SIGNED_STEP, _SIGNED_INSIDE = np.concatenate([_STEP, -_STEP]), np.tile(_INSIDE, 2)


@kernel(forceinline=True)
def _word(state: _State) -> tuple[np.uint64, _State]:
    a, b, c, count = state
    word = a + b + count
    turned = c << np.uint64(24) | c >> np.uint64(40)
    return word, (b ^ b >> np.uint64(11), c + (c << np.uint64(3)), turned + word, count + np.uint64(1))


@kernel(forceinline=True)
def _half_word(state: _State, spare: int) -> tuple[int, _State, int]:
    """Return 32 bits: the `spare` half of the last word, unless that is negative."""
    if spare >= 0:
        return spare, state, -1
    word, state = _word(state)
    return int(np.int64(word & np.uint64(0xFFFFFFFF))), state, int(np.int64(word >> np.uint64(32)))


@kernel(_nrt=False)
def fill_words(seeds: Array, words: Array) -> None:
    """Fill each row with the generator's `uint64` words."""
    for row in range(len(seeds)):
        state = seeds[row, 0], seeds[row, 1], seeds[row, 2], seeds[row, 3]
        for i in range(words.shape[1]):
            words[row, i], state = _word(state)


@kernel(_nrt=False)
def fill_uniform(seeds: Array, values: Array) -> None:
    """Fill each row with values that are uniform on [0, 1): the top 53 bits of a word."""
    for row in range(len(seeds)):
        state = seeds[row, 0], seeds[row, 1], seeds[row, 2], seeds[row, 3]
        for i in range(values.shape[1]):
            word, state = _word(state)
            values[row, i] = np.int64(word >> np.uint64(11)) * 2.0**-53


@kernel(forceinline=True)
def _point(bits: int) -> tuple[np.float32, bool]:
    """Return the value that 32 bits stand for, and whether it surely lies under the bell."""
    signed_layer, steps = bits & 2 * _LAYERS - 1, bits >> 9
    return np.float32(steps) * _SIGNED_STEP[signed_layer], steps < _SIGNED_INSIDE[signed_layer]


@kernel(_nrt=False)
def fill_normal(seeds: Array, values: Array) -> None:
    """Fill each row with standard normal `float32`, each from 32 bits or more.

    Marsaglia and Tsang, "The ziggurat method for generating random variables", 2000.
    """
    one = np.uint64(1)
    for row in range(len(seeds)):
        state, spare = (seeds[row, 0], seeds[row, 1], seeds[row, 2], seeds[row, 3]), int(np.int64(-1))
        own, i, length = values[row], np.uint64(0), np.uint64(values.shape[1])
        while i < length:
            bits, state, spare = _half_word(state, spare)
            own[i], inside = _point(bits)
            # Nearly all points are kept at once. Two in each round make up one word, which spares a test.
            while inside and i + one + one < length and spare >= 0:
                i += one
                bits, state, spare = _half_word(state, spare)
                own[i], inside = _point(bits)
                if inside:
                    i += one
                    bits, state, spare = _half_word(state, spare)
                    own[i], inside = _point(bits)
            layer, steps = bits & _LAYERS - 1, bits >> 9
            if not inside and layer:
                bits, state, spare = _half_word(state, spare)
                height = _HEIGHT[layer] + (_HEIGHT[layer - 1] - _HEIGHT[layer]) * (bits >> 8) * 2.0**-24
                if height >= math.exp(-0.5 * own[i] * own[i]):
                    continue
            elif not inside:
                excess, room = 1.0, 0.0
                while excess * excess >= room:
                    bits, state, spare = _half_word(state, spare)
                    excess = -math.log1p(-(bits >> 8) * 2.0**-24) / _TAIL
                    bits, state, spare = _half_word(state, spare)
                    room = -2 * math.log1p(-(bits >> 8) * 2.0**-24)
                own[i] = -_TAIL - excess if steps >> 8 & 1 else _TAIL + excess
            i += one
