"""The paper's workloads on its wide-area network, with the paper's measures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import kernels
import models
from binaries import Binaries, gate_bytes, total
from case import Case, Json, Program

FOR_TIME = ("--network", "wan", "--optimize", "time")
FOR_TRAFFIC = ("--network", "wan", "--optimize", "traffic")
FOR_COST = ("--network", "wan", "--optimize", "cost")
USD_PER_GB, USD_PER_SERVER_HOUR = 0.08, 3.04
# Six links, each way.
NETWORK_BYTES_PER_SECOND = 12 * 40e6
# The paper's throughput is this many over its online time, wherever its links are not full.
RUNS_AT_ONCE = 256
# The hello, the keys and the agreement on preprocessing come before the online phase.
EARLY_VERIFY_ROUNDS = 5

NAMES = {"svm": "SVM", "nn1": "NN-1", "nn2": "NN-2", "lenet": "LeNet", "vgg16": "VGG16"}


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    program: Program
    # None where the cost model stands in for a run.
    build: Callable[[], Case] | None = None


def rows(scale: float) -> list[Row]:
    size = max(1, round(128 * scale))
    table = []
    for name, title in NAMES.items():
        query = partial(models.inference, name, 1) if name != "vgg16" or scale >= 1 else None
        program = models.inference_program(name, 1)
        table.append(Row(f"{name}-infer", f"{title} inference", program, query))
    for name, title in list(NAMES.items())[1:]:
        step = partial(models.training, name, size) if name != "vgg16" else None
        program = models.training_program(name, size)
        table.append(Row(f"{name}-train", f"{title} training", program, step))
    layers = kernels.layers(size)
    return table + [Row("layers", "128 layers of 128 comparisons", layers.program, lambda: layers)]


def sweeps() -> list[Row]:
    table = []
    for batch in (128, 256):
        for features in (10, 100, 1000):
            program = replace(models.training_program("nn1", batch), edits={"784": str(features)})
            title = f"NN-1 training, batch {batch}, {features} features"
            table.append(Row(f"nn1-{batch}-{features}", title, program))
    for depth in (1024, 8192):
        title = f"{depth} layers of 128 comparisons"
        table.append(Row(f"layers-{depth}", title, kernels.layers(depth).program))
    return table


def server_seconds(cost: Json) -> float:
    """Of a measurement or an estimate. The paper's figures leave out the inputs."""
    return 4 * float(cost.get("seconds", total(cost, "seconds")) - cost["input"]["seconds"])


def usd(cost: Json) -> float:
    sent = total(cost, "bytes") - float(cost["input"]["bytes"])
    return sent / 1e9 * USD_PER_GB + server_seconds(cost) / 3600 * USD_PER_SERVER_HOUR


def measure(row: Row, binaries: Binaries) -> Json:
    if row.build:
        # The simulated delays make up most of the time, so one run is enough.
        cost = binaries.measure(row.build(), [*FOR_TIME, "--simulate", "wan"])
        online = cost["latency_seconds"] - cost["input"]["seconds"]
    else:
        cost = binaries.compile(row.program, FOR_TIME)
        checkpoint = cost["verify"]["seconds"] * (
            1 - EARLY_VERIFY_ROUNDS / cost["verify"]["rounds"]
        )
        online = cost["online"]["seconds"] + checkpoint + cost["output"]["seconds"]
    per_second = min(RUNS_AT_ONCE / online, NETWORK_BYTES_PER_SECOND / cost["online"]["bytes"])
    return cost | {
        "estimated": row.build is None,
        "online_seconds": online,
        "gate_bytes": gate_bytes(cost),
        "least_gate_bytes": gate_bytes(binaries.compile(row.program, FOR_TRAFFIC)),
        "server_seconds": server_seconds(cost),
        "usd": usd(cost),
        "least_usd": usd(binaries.compile(row.program, FOR_COST)),
        "per_minute": 60 * per_second,
    }
