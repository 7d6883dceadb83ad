"""The rows of the table against the peers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import kernels
import models
from binaries import Binaries, gate_bytes
from case import Case, Flags, Json

ON_DEMAND = "--on-demand"
TRAFFIC = ("--optimize", "traffic")
FREE = ("--truncation", "free")


@dataclass(frozen=True)
class Machine:
    """Its rates are for one core, and per second."""

    name: str
    cores: int
    multiply_adds: float
    tcp_bytes: float

    def floor(self, case: Case, stats: Json) -> float:
        gates = min(gate_bytes(stats), case.paper_bytes or gate_bytes(stats))
        sending = (gates + stats["input"]["bytes"]) / self.tcp_bytes
        return float(sending + 12 * case.multiply_adds / self.multiply_adds) / self.cores


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    build: Callable[[int], Case]
    size: int
    # The least ratio of the peer's time to ours.
    target: float
    # The compiler flags to try.
    choices: Sequence[Flags] = ((),)
    elementwise: bool = False
    # Whether traffic or matrix products bound it, rather than rounds.
    has_floor: bool = True

    def case(self, scale: float) -> Case:
        return self.build(max(1, round(self.size * scale)))


def lenet_inference(queries: int) -> Case:
    return replace(models.inference("lenet", queries), paper_bytes=int(4.76 * 2**20 * queries))


def training(name: str, paper_step_bytes: float, images: int) -> Case:
    """More images than one batch make more steps."""
    batch = min(images, models.BATCH)
    case = models.training(name, batch, images // batch)
    return replace(case, paper_bytes=int(paper_step_bytes * images / models.BATCH))


def rows(circuit: Path | None) -> list[Row]:
    either = ((), TRAFFIC)
    # MP-SPDZ's truncation is the free kind.
    any_of_four = ((), FREE, (*FREE, *TRAFFIC), TRAFFIC)
    each = partial(Row, elementwise=True)
    small = partial(Row, has_floor=False)
    nn1, lenet = partial(training, "nn1", 0.16 * 2**30), partial(training, "lenet", 1.28 * 2**30)
    fix = kernels.fix_products
    table = [
        each("mul", "10M multiplications", kernels.products, 10_000, 3),
        each("mul-inputs", "10M multiplications, with inputs", kernels.input_products, 10_000, 2),
        each("fix-free", "10M fixed-point products, free", fix, 10_000, 3, [FREE]),
        each("fix-safe", "10M fixed-point products, safe", fix, 10_000, 2),
        each("and", "1e9 AND gates", kernels.ands, 15_625, 2.5),
        each("relu", "1M ReLUs, with inputs", kernels.relus, 1000, 2, either),
        Row("matmul", "512 x 512 x 512 product, with inputs", kernels.matmul, 512, 2.5, [FREE]),
    ]
    if circuit:
        blocks = partial(kernels.aes_blocks, circuit)
        table.append(Row("aes", "AES-128, 51,200 blocks", blocks, 100, 2))
    return table + [
        small("chain", "10,000 dependent multiplications", kernels.chain, 10_000, 10),
        small("div", "10,000 fixed-point divisions", kernels.divisions, 10_000, 3, either),
        Row("nn1-train", "NN-1, a training step of 128", nn1, 128, 15, any_of_four),
        Row("lenet-infer", "LeNet, inference of 128", lenet_inference, 128, 30, any_of_four),
        Row("lenet-train", "LeNet, a training step of 128", lenet, 128, 30, any_of_four),
    ]


def compile_flags(stats: Json) -> list[str]:
    return [flag for flag in stats["flags"] if flag != ON_DEMAND]


def measure(row: Row, binaries: Binaries, machine: Machine, scale: float) -> Json:
    case = row.case(scale)
    choices = [[*flags, *mode] for flags in row.choices for mode in ([], [ON_DEMAND])]
    stats = binaries.measure(case, choices)
    cost = binaries.compile(case.program, compile_flags(stats))
    return stats | {
        "target": row.target,
        "compile_seconds": cost["compile_seconds"],
        "floor_seconds": machine.floor(case, stats) if row.has_floor else None,
    }
