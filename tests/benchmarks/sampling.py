"""Repeats measurements so that a machine's drift hits every side alike, and sums them up."""

import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from statistics import median

from case import Failure, Json

# What differs from one run to the next.
NOISY = ("seconds", "wall_seconds", "cpu_seconds", "compile_seconds", "peak_memory_bytes")


def interleave(sides: Mapping[str, Callable[[], Json]], repeat: int) -> dict[str, Json]:
    """Runs the sides in turn, backwards every other time, so that none always goes first."""
    runs: dict[str, list[Json]] = {name: [] for name in sides}
    for turn in range(repeat):
        for name in reversed(runs) if turn % 2 else runs:
            runs[name].append(sides[name]())
    return {name: summary(results) for name, results in runs.items()}


def summary(runs: Sequence[Json]) -> Json:
    """The first run, with each noisy figure as its median. `samples` has them all, in order."""
    samples = {key: [run[key] for run in runs] for key in NOISY if key in runs[0]}
    return runs[0] | {key: median(values) for key, values in samples.items()} | {"samples": samples}


def ratios(above: Json, below: Json, key: str = "seconds") -> list[float]:
    """One for each pair of neighbouring runs."""
    return [a / b for a, b in zip(above["samples"][key], below["samples"][key], strict=True)]


def run_peer(command: Sequence[str]) -> Json:
    """The command's last line is its seconds, and then perhaps the peer's name."""
    shown = shlex.join(command)
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise Failure(f"`{shown}` did not start: {error}") from None
    if done.returncode:
        raise Failure(f"`{shown}` ended with code {done.returncode}: {done.stderr.strip()}")
    last = done.stdout.strip().rpartition("\n")[2]
    number, _, name = last.partition(" ")
    try:
        seconds = float(number)
    except ValueError:
        seconds = 0
    if not 0 < seconds < float("inf"):
        raise Failure(f"`{shown}` must end by printing its seconds, but printed `{last}`")
    return {"seconds": seconds, "name": name.strip()}
