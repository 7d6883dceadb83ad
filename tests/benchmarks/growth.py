"""How time and memory grow with size, the time of a tiny run, and the gain from `--balance`."""

import json
import tomllib
from contextlib import chdir

import kernels
import peers
from binaries import Binaries
from case import ROOT, Failure, Json


def tenfold(row: peers.Row, binaries: Binaries, scale: float) -> Json:
    flags = [[*row.choices[-1], peers.ON_DEMAND]]
    small = binaries.measure(row.case(scale), flags)
    case = row.case(10 * scale)
    large = binaries.measure(case, flags, repeat=min(2, binaries.repeat))
    input_bytes = sum(8 * array.size for array in case.inputs.values())
    return {"small": small, "large": large, "input_bytes": input_bytes}


def auction(binaries: Binaries) -> Json:
    times = []
    with chdir(ROOT / "examples/auction"):
        with open("example.toml", "rb") as manifest:
            run = tomllib.load(manifest)["run"][0]
        with open(run["expected"]) as file:
            expected = json.load(file)
        for _ in range(3 * binaries.repeat):
            seconds, printed = binaries.call(
                "tetrad", "run", run["program"], *run["flags"], "--json"
            )
            if json.loads(printed) != expected:
                raise Failure(f"the auction gave {printed}")
            times.append(seconds)
    return {"wall_seconds": min(times)}


def balance(binaries: Binaries, scale: float) -> Json:
    case = kernels.input_products(max(4, round(20_000 * scale)))
    flags = ["--network", "wan", "--simulate", "wan"]
    return {
        "products": case.inputs["a"].size,
        "balanced": binaries.measure(case, [[*flags, "--balance"]], repeat=1),
        "plain": binaries.measure(case, [flags], repeat=1),
    }
