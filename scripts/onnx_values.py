#!/usr/bin/env python3
"""Fills in the expected values of the importer's operator tests, from onnxruntime.

The tests are the files in cli/files/src/import/tests/values, and values.rs beside that folder
describes their form. Needs NumPy, `onnx` and onnxruntime.
"""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from numpy.typing import NDArray
from onnx import helper, numpy_helper

FOLDER = Path(__file__).parent.parent / "cli/files/src/import/tests/values"
DEFAULT_OPSET = 20
DTYPES = {"float": "float32", "int": "int64", "bool": "bool"}

Tensors = dict[str, NDArray[Any]]


def parse_tensor(kind: str, shape: str, values: list[str]) -> NDArray[Any]:
    numbers = [json.loads(value) for value in values]
    return np.array(numbers, dtype=DTYPES[kind]).reshape(json.loads(shape))


def format_tensor(array: NDArray[Any]) -> str:
    kind = {"f": "float", "i": "int", "b": "bool"}[array.dtype.kind]
    shape = ",".join(map(str, array.shape))
    values = [float(value) for value in array.flat]
    if not all(map(math.isfinite, values)):
        raise ValueError("a result is not finite")
    return " ".join([kind, f"[{shape}]", *(f"{round(value, 4) + 0.0:.10g}" for value in values)])


def evaluate(line: str, results: int, tensors: Tensors) -> list[NDArray[Any]]:
    operator, *words = line.split()
    inputs = ["" if word == "_" else word for word in words if "=" not in word]
    attributes = {
        name: numpy_helper.from_array(tensors[value]) if value in tensors else json.loads(value)
        for name, value in (word.split("=") for word in words if "=" in word)
    }
    opsets = [
        helper.make_opsetid("", attributes.pop("opset", DEFAULT_OPSET)),
        helper.make_opsetid("ai.onnx.ml", 1),
    ]
    domain = "ai.onnx.ml" if operator.startswith("ml.") else ""
    outputs = [f"result{index}" for index in range(results)]
    node = helper.make_node(
        operator.removeprefix("ml."), inputs, outputs, domain=domain, **attributes
    )
    constants = [numpy_helper.from_array(tensors[name], name) for name in set(inputs) - {""}]
    described = [onnx.ValueInfoProto(name=name) for name in outputs]
    graph = helper.make_graph([node], "case", [], described, constants)
    model = helper.make_model(graph, opset_imports=opsets, ir_version=9)
    values = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {})
    # ZipMap gives a map for each row.
    return [
        np.array([list(row.values()) for row in value]) if isinstance(value, list) else value
        for value in values
    ]


def fill(text: str) -> str:
    lines = text.splitlines()
    tensors: Tensors = {}
    for at, line in enumerate(lines):
        match line.split():
            case ["data" | "setting", name, kind, shape, *values]:
                tensors[name] = parse_tensor(kind, shape, values)
            case [first, *_] if first not in ("#", "->"):
                end = at + 1
                while end < len(lines) and lines[end].split()[:1] == ["->"]:
                    end += 1
                results = evaluate(line, end - at - 1, tensors)
                lines[at + 1 : end] = [f"  -> {format_tensor(result)}" for result in results]
    return "\n".join(lines) + "\n"


def main() -> None:
    onnxruntime.set_default_logger_severity(3)  # Errors only.
    for path in sorted(FOLDER.glob("*.txt")):
        path.write_text(fill(path.read_text()))


if __name__ == "__main__":
    main()
