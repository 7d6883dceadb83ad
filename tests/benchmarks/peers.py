"""The rows of the table against the peers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import kernels
import models
from binaries import Binaries, gate_bytes, staged_case
from case import Case, Flags, Json
from sampling import interleave, run_peer

ON_DEMAND = "--on-demand"
TRAFFIC = ("--optimize", "traffic")
FREE = ("--truncation", "free")


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    build: Callable[[int], Case]
    size: int
    # What `--tune` tries, each with and without `--on-demand`.
    choices: Sequence[Flags] = ((),)
    # The fastest of those, when they were last tried.
    flags: Flags = (ON_DEMAND,)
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
    free = partial(Row, flags=(*FREE, ON_DEMAND))
    small = partial(Row, has_floor=False)
    nn1, lenet = partial(training, "nn1", 0.16 * 2**30), partial(training, "lenet", 1.28 * 2**30)
    fix = kernels.fix_products
    table = [
        Row("mul", "10M multiplications", kernels.products, 10_000),
        Row("mul-inputs", "10M multiplications, with inputs", kernels.input_products, 10_000),
        free("fix-free", "10M fixed-point products, free", fix, 10_000, [FREE]),
        Row("fix-safe", "10M fixed-point products, safe", fix, 10_000),
        Row("and", "1e9 AND gates", kernels.ands, 15_625, flags=()),
        Row("relu", "1M ReLUs, with inputs", kernels.relus, 1000, either),
        free("matmul", "512 x 512 x 512 product, with inputs", kernels.matmul, 512, [FREE]),
    ]
    if circuit:
        blocks = partial(kernels.aes_blocks, circuit)
        table.append(Row("aes", "AES-128, 51,200 blocks", blocks, 100))
    return table + [
        small("chain", "10,000 dependent multiplications", kernels.chain, 10_000),
        small("div", "10,000 fixed-point divisions", kernels.divisions, 10_000, either),
        free("nn1-train", "NN-1, a training step of 128", nn1, 128, any_of_four),
        free("lenet-infer", "LeNet, inference of 128", lenet_inference, 128, any_of_four),
        free("lenet-train", "LeNet, a training step of 128", lenet, 128, any_of_four),
        Row("shuffle", "A shuffle of 2^20 words", kernels.shuffle, 2**20, flags=()),
        Row("sort", "A sort of 2^20 words", kernels.sort, 2**20, flags=()),
    ]


def floor_work(case: Case, stats: Json) -> Json:
    """The bare traffic and multiplying. It counts no more bytes for gates than the paper sends."""
    gates = min(gate_bytes(stats), case.paper_bytes or gate_bytes(stats))
    return {"bytes": gates + stats["input"]["bytes"], "multiply_adds": 12 * case.multiply_adds}


@dataclass(frozen=True)
class Bench:
    binaries: Binaries
    baseline: Binaries | None
    # The commands that run the peers, by row.
    commands: Mapping[str, Sequence[str]]
    scale: float
    tunes: bool

    def measure(self, row: Row) -> Json:
        case = row.case(self.scale)
        with staged_case(case) as (folder, source):

            def run(binaries: Binaries, flags: Flags) -> Json:
                stats = binaries.run(case, folder, source, flags)
                cost = binaries.compile(case.program, [flag for flag in flags if flag != ON_DEMAND])
                return stats | {"compile_seconds": cost["compile_seconds"]}

            flags = row.flags
            if self.tunes:
                # The trials are not reported, as the winner's is the luckiest of them.
                choices = [
                    (*choice, *mode) for choice in row.choices for mode in ((), (ON_DEMAND,))
                ]
                flags = min(choices, key=lambda choice: run(self.binaries, choice)["seconds"])
            # Ours goes in the middle, to be the neighbour of both.
            sides: dict[str, Callable[[], Json]] = {}
            if row.name in self.commands:
                sides["peer"] = partial(run_peer, self.commands[row.name])
            sides["ours"] = partial(run, self.binaries, flags)
            if self.baseline:
                sides["baseline"] = partial(run, self.baseline, flags)
            results = interleave(sides, self.binaries.repeat)
        ours = results.pop("ours")
        return ours | results | {"floor_work": floor_work(case, ours) if row.has_floor else None}
