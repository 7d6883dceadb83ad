#!/usr/bin/env python3
"""Imports and runs ONNX's operator tests, and compares each output within 0.01 plus 1%.

The tests are the folders under onnx/backend/test/data in PyPI's `onnx` 1.17. The newest releases
lack them. Needs NumPy and any release of `onnx`. The exit status is 1 if a test goes wrong, or
with `--known` if any verdict differs from the one that is listed.
"""

import argparse
import os
import re
import shlex
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import numpy_helper

MANUAL = Path(__file__).parent.parent / "docs/machine-learning.md"

# The size of the largest product that a `fix` holds.
LIMIT = 2.0**36

# The inputs that shape a program. Exporters make them constants, and the tests under `node` do not.
SETTINGS = {
    **dict.fromkeys(["Reshape", "Squeeze", "Unsqueeze", "Split", "Expand", "Tile", "Pow"], (1,)),
    "Slice": (1, 2, 3, 4),
    "Pad": (1, 3),
    "Dropout": (1, 2),
    "Reduce": (1,),
    "ConstantOfShape": (0,),
    "Range": (0, 1, 2),
}


def supported_operators() -> set[str]:
    """From the manual's table, which the importer's own tests keep complete."""
    table = MANUAL.read_text().split("| Kind | Operators |")[1].split("\n\n")[0]
    return set(re.findall(r"\w+", table))


def known_verdicts(path: Path) -> list[tuple[str, str]]:
    """Each verdict, with a pattern for the names of the tests that get it."""
    lines = [line for line in path.read_text().splitlines() if line and not line.startswith("#")]
    return [(verdict, f"test_({names})") for verdict, names in (it.split(": ") for it in lines)]


def numbered(stem: str, index: int) -> str:
    return f"{stem}{index or ''}"


def tensors(test: Path, kind: str) -> list[NDArray[Any]]:
    folder = test / "test_data_set_0"
    paths = [folder / f"{kind}_{index}.pb" for index in range(len(list(folder.glob(f"{kind}_*"))))]
    return [numpy_helper.to_array(onnx.load_tensor(str(path))) for path in paths]


def freeze_settings(model: onnx.ModelProto, values: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Makes initializers of the inputs that are settings, and gives the values of the others."""
    settings = set()
    for node in model.graph.node:
        positions = SETTINGS.get(
            "Reduce" if node.op_type.startswith("Reduce") else node.op_type, ()
        )
        settings |= {name for at, name in enumerate(node.input) if at in positions}
    weights = {tensor.name for tensor in model.graph.initializer}
    names = [source.name for source in model.graph.input if source.name not in weights]
    pairs = list(zip(names, values, strict=True))
    frozen = [numpy_helper.from_array(value, name) for name, value in pairs if name in settings]
    model.graph.initializer.extend(frozen)
    return [value for name, value in pairs if name not in settings]


def fits(value: NDArray[Any]) -> bool:
    return value.dtype.kind != "f" or bool((np.abs(value.astype(float)) < LIMIT).all())


def judge(
    test: Path, scratch: Path, operators: set[str], args: argparse.Namespace
) -> tuple[str, str]:
    """A verdict and its reason."""

    def tetrad(*words: str | Path) -> subprocess.CompletedProcess[str]:
        command = [args.tetrad, *words, "--quiet"]
        return subprocess.run(command, capture_output=True, text=True, check=False, cwd=scratch)

    model = onnx.load(test / "model.onnx")
    if others := {node.op_type for node in model.graph.node} - operators:
        return "unsupported", ", ".join(sorted(others))
    if all(
        value.type.HasField("tensor_type") for value in [*model.graph.input, *model.graph.output]
    ):
        inputs, expected = freeze_settings(model, tensors(test, "input")), tensors(test, "output")
    else:
        inputs, expected = [], []
    onnx.save(model, scratch / "model.onnx")
    done = tetrad("import", "model.onnx", "-o", ".")
    if done.returncode != 0:
        is_refusal = done.returncode == 1 and "would not compile" not in done.stderr
        return "refused" if is_refusal else "WRONG", done.stderr
    if any(value.size == 0 for value in inputs):
        return "skipped", "ONNX files cannot tell an empty axis from an open one"

    arrays = dict(np.load(scratch / "weights.npz"))
    arrays |= {numbered("x", index): value for index, value in enumerate(inputs)}
    command = ["run", "model.tet", *shlex.split(args.flags)]
    if arrays:
        np.savez(scratch / "inputs.npz", **arrays)
        command += ["--inputs", "inputs.npz"]
    names = [numbered("y", index) for index in range(len(expected))]
    command += [f"--output={name}={name}.npy" for name in names]
    if not all(map(fits, inputs + expected)):
        done = tetrad(*command, "--clear")
        if done.returncode == 1:
            return "beyond fix", done.stderr
        return "WRONG", "a value beyond `fix` is not reported"
    done = tetrad(*command)
    if done.returncode != 0:
        return "beyond fix" if "does not fit a `fix`" in done.stderr else "WRONG", done.stderr
    for name, theirs in zip(names, expected, strict=True):
        ours = np.load(scratch / f"{name}.npy")
        if ours.shape != theirs.shape:
            return "WRONG", f"{name} has the shape {ours.shape}, not {theirs.shape}"
        ours, theirs = ours.astype(float), theirs.astype(float)
        if not np.allclose(ours, theirs, rtol=0.01, atol=0.01):
            return "WRONG", f"{name} is off by up to {np.abs(ours - theirs).max():.3g}"
    return "passed", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", type=Path, help="folders such as pytorch-converted")
    parser.add_argument("--tetrad", default="tetrad", help="the executable, by name or full path")
    parser.add_argument("--flags", default="", help="for `tetrad run`, as in --flags=--clear")
    parser.add_argument("--filter", default="", help="run the tests with this text in their name")
    parser.add_argument("--known", type=Path, help="the exceptions, such as onnx_exceptions.txt")
    args = parser.parse_args()
    tests = sorted(path.parent for suite in args.suites for path in suite.glob("*/model.onnx"))
    tests = [test for test in tests if args.filter in test.name]
    operators = supported_operators()
    known = known_verdicts(args.known) if args.known else []

    def outcome(test: Path) -> tuple[str, str]:
        with tempfile.TemporaryDirectory() as scratch:
            return judge(test, Path(scratch), operators, args)

    verdicts: Counter[str] = Counter()
    surprises = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for test, (verdict, reason) in zip(tests, pool.map(outcome, tests), strict=True):
            verdicts[verdict] += 1
            listed = next((it for it, names in known if re.fullmatch(names, test.name)), "passed")
            if verdict not in (listed, "unsupported"):
                surprises += 1
                instead = f", though listed as {listed}" if listed != "passed" else ""
                reason = " ".join(reason.split())[:240]
                print(f"{test.name}: {verdict}{instead}: {reason}", flush=True)
    print(
        ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()) or "no tests"
    )
    failures = surprises if args.known else verdicts["WRONG"]
    raise SystemExit(0 if verdicts["passed"] and not failures else 1)


if __name__ == "__main__":
    main()
