"""Small ONNX models, written in ONNX's own text format."""

from itertools import count

import onnx
import onnx.parser
import pytest

PICTURE = "float[1, 3, H, W] x"


@pytest.fixture
def model(tmp_path):
    """Saves a graph from `x` to `y`, and returns its path. Arrays become its weights."""
    numbers = count()

    def save(body="y = Identity(x)", inputs=PICTURE, outputs="float[] y", *, path=None, data=None, **weights):
        text = f'<ir_version: 9, opset_import: ["" : 18]> g ({inputs}) => ({outputs}) {{ {body} }}'
        made = onnx.parser.parse_model(text)
        made.graph.initializer.extend(onnx.numpy_helper.from_array(array, name) for name, array in weights.items())
        path = path or tmp_path / f"model{next(numbers)}.onnx"
        onnx.save(made, path, save_as_external_data=bool(data), location=data, size_threshold=0)
        return str(path)

    return save
