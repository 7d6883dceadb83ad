"""What a workload is: a program, its inputs, and a check of what comes out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
PROGRAMS = HERE / "programs"

Array = NDArray[Any]
Arrays = Mapping[str, Array]
Json = dict[str, Any]
Flags = Sequence[str]


class Failure(Exception):
    """A workload did not run, or ran wrongly."""


@dataclass(frozen=True)
class Program:
    path: Path
    constants: Mapping[str, float]
    # Replacements in the source, for what no constant sets.
    edits: Mapping[str, str] = field(default_factory=dict)
    # The texts of other files that the source names.
    files: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    program: Program
    inputs: Arrays
    # Raises `Failure` unless the outputs are right.
    check: Callable[[Arrays], None]
    outputs: Sequence[str] = ("result",)
    # With less, the compiler has left out gates whose results are not opened.
    least_bytes: int = 0
    least_rounds: int = 0
    # For the floor: what the paper's protocols send for the gates, and the work in the clear.
    paper_bytes: int | None = None
    multiply_adds: int = 0


def expect(got: Array, wanted: Array, tolerance: Array | float = 0) -> None:
    if got.shape != wanted.shape:
        raise Failure(f"a result has the shape {got.shape}, not {wanted.shape}")
    right = np.abs(got - wanted) <= tolerance if np.any(tolerance) else got == wanted
    if not np.all(right):
        raise Failure(f"{np.sum(~right)} of {got.size} results differ from NumPy's")
