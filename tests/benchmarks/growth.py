"""How time and memory grow with size, the time of a tiny run, and the gain from `--balance`."""

import json
import tomllib
from contextlib import chdir
from functools import partial

import kernels
import peers
from binaries import Binaries
from case import ROOT, Failure, Json
from sampling import interleave, summary


def tenfold(row: peers.Row, binaries: Binaries, scale: float) -> Json:
    flags = [*row.choices[-1], peers.ON_DEMAND]
    cases = {"small": row.case(scale), "large": row.case(10 * scale)}
    sides = {name: partial(binaries.measure, case, flags) for name, case in cases.items()}
    input_bytes = sum(8 * array.size for array in cases["large"].inputs.values())
    return {**interleave(sides, binaries.repeat), "input_bytes": input_bytes}


def auction(binaries: Binaries) -> Json:
    times = []
    with chdir(ROOT / "examples/auction"):
        with open("example.toml", "rb") as manifest:
            run = tomllib.load(manifest)["run"][0]
        with open(run["expected"]) as file:
            expected = json.load(file)
        for _ in range(binaries.repeat):
            seconds, printed = binaries.call(
                "tetrad", "run", run["program"], *run["flags"], "--json"
            )
            if json.loads(printed) != expected:
                raise Failure(f"the auction gave {printed}")
            times.append(seconds)
    return summary([{"wall_seconds": seconds} for seconds in times])


def balance(binaries: Binaries, scale: float) -> Json:
    case = kernels.input_products(max(4, round(20_000 * scale)))
    flags = ["--network", "wan", "--simulate", "wan"]
    choices = {"balanced": [*flags, "--balance"], "plain": flags}
    sides = {name: partial(binaries.measure, case, choice) for name, choice in choices.items()}
    return {**interleave(sides, 1), "products": case.inputs["a"].size}
