"""Compiles and runs workloads with the shipped executables."""

import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from case import Case, Failure, Flags, Json, Program

PHASES = ("input", "pre", "online", "verify", "output")


def total(cost: Json, key: str) -> float:
    return float(sum(cost[phase][key] for phase in PHASES))


def gate_bytes(cost: Json) -> int:
    return int(cost["pre"]["bytes"] + cost["online"]["bytes"])


def summed(stats: Json, wall_seconds: float) -> Json:
    """A run's `--stats`, with its totals."""
    parties = stats["parties"].values()
    return stats | {
        "wall_seconds": wall_seconds,
        "bytes": total(stats, "bytes"),
        "cpu_seconds": sum(party["cpu_seconds"] for party in parties),
        "peak_memory_bytes": max(party["peak_memory_bytes"] for party in parties),
    }


@contextmanager
def staged(program: Program) -> Iterator[tuple[Path, list[str | Path]]]:
    """A scratch folder with the sources, and the arguments that name the program there."""
    with tempfile.TemporaryDirectory(prefix="tetrad-bench-") as name:
        folder = Path(name)
        for source in program.path.parent.glob("*.tet"):
            shutil.copyfile(source, folder / source.name)
        for file, text in program.files.items():
            (folder / file).write_text(text)
        text = program.path.read_text()
        for old, new in program.edits.items():
            if old not in text:
                raise Failure(f"{program.path} no longer has `{old}`")
            text = text.replace(old, new)
        main = folder / program.path.name
        main.write_text(text)
        yield folder, [main, *(f"-D{name}={value}" for name, value in program.constants.items())]


@contextmanager
def staged_case(case: Case) -> Iterator[tuple[Path, list[str | Path]]]:
    """As `staged`, with the inputs."""
    with staged(case.program) as (folder, source):
        if case.inputs:
            np.savez(folder / "inputs.npz", allow_pickle=False, **case.inputs)
            source += ["--inputs", folder / "inputs.npz"]
        yield folder, source


@dataclass(frozen=True)
class Binaries:
    folder: Path
    repeat: int

    def call(self, name: str, *arguments: str | Path) -> tuple[float, str]:
        """The wall time and the standard output."""
        start = time.perf_counter()
        command = [self.folder / name, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise Failure(f"{name} ended with code {done.returncode}: {done.stderr.strip()}")
        return time.perf_counter() - start, done.stdout

    def compile(self, program: Program, flags: Flags) -> Json:
        """`cost.json`, with the time that compiling took."""
        with staged(program) as (folder, source):
            seconds, _ = self.call("tetradc", *source, *flags, "-o", folder / "out")
            cost: Json = json.loads((folder / "out/cost.json").read_text())
        return cost | {"compile_seconds": seconds}

    def measure(self, case: Case, flags: Flags) -> Json:
        """One run's `--stats`."""
        with staged_case(case) as (folder, source):
            return self.run(case, folder, source, flags)

    def run(self, case: Case, folder: Path, source: list[str | Path], flags: Flags) -> Json:
        files = {name: folder / f"{name}.npy" for name in case.outputs}
        outputs = [f"--output={name}={file}" for name, file in files.items()]
        report = folder / "stats.json"
        wall, _ = self.call("tetrad", "run", *source, *flags, *outputs, "--stats", report)
        case.check({name: np.load(file) for name, file in files.items()})
        stats: Json = json.loads(report.read_text())
        for file in [report, *files.values()]:
            file.unlink()
        if gate_bytes(stats) < case.least_bytes or stats["online"]["rounds"] < case.least_rounds:
            raise Failure("too few bytes or rounds: some of the gates did not run")
        return summed(stats, wall) | {"flags": list(flags)}
