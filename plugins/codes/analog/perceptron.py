"""Small multilayer perceptrons, whose weights are among this folder's tables. `tools/fit_analog.py` fits them."""

from functools import cache
from importlib.resources import files

import numpy as np

from softbit import Array

Layers = list[tuple[Array, Array]]

ONE = 32
"""What stands for 1 in the inputs, activations and outputs of an integer network."""

WEIGHT_ONE = 64
LARGEST_WEIGHT, LARGEST_ACTIVATION = 255, 1023

_ROWS = 1 << 12


@cache
def stored(name: str) -> Layers:
    """Return the weights `(inputs, outputs)` and the biases of each layer."""
    with files(__package__).joinpath(f"tables/{name}.npz").open("rb") as file, np.load(file) as table:
        arrays = [table[f"arr_{i}"].astype(np.float32) for i in range(len(table))]
    return list(zip(arrays[::2], arrays[1::2], strict=True))


def evaluate(layers: Layers, inputs: Array, *, integers: bool = False) -> Array:
    """Run `(rows, inputs)` through layers with a rectifier between each two.

    With `integers`, every value is a whole number, and no sum of up to 64 products reaches 2^24. Single precision
    is then exact in any order, so all processors agree, and a matrix product does the work.
    """
    outputs = np.empty((len(inputs), len(layers[-1][1])), np.float32)
    for start in range(0, len(inputs), _ROWS):
        values = inputs[start : start + _ROWS].astype(np.float32, copy=False)
        for index, (weights, biases) in enumerate(layers):
            if index:
                np.clip(values, 0, LARGEST_ACTIVATION if integers else np.inf, out=values)
            values = values @ weights
            values += biases
            if integers:
                np.floor(np.multiply(values, np.float32(1 / WEIGHT_ONE), out=values), out=values)
        outputs[start : start + _ROWS] = values
    return outputs
