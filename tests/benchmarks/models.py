"""The paper's models as workloads: the programs of examples/, checked by scripts/networks.py."""

import re
import sys
from math import prod

import numpy as np
from case import ROOT, Array, Arrays, Case, Failure, Program, expect
from kernels import STEP

sys.path.append(str(ROOT / "scripts"))
import networks

BATCH = 128


def rounded(arrays: Arrays) -> dict[str, Array]:
    """Both sides start from values that a `fix` holds exactly."""
    return {name: np.round(array / STEP) * STEP for name, array in arrays.items()}


def multiply_adds(name: str) -> list[int]:
    """Of each layer, for one image."""
    network = networks.NETWORKS[name]
    side, counts = network.image[-1], []
    for layer in network.layers:
        places = 1
        if len(layer.weight) > 2:
            side = (side + 2 * layer.padding - layer.weight[-1]) // layer.stride + 1
            places = side * side
            side //= 2 if layer.pooled else 1
        counts.append(places * prod(layer.weight))
    return counts


def inference_program(name: str, queries: int) -> Program:
    return Program(ROOT / "examples" / name / "infer.tet", {"N": queries})


def training_program(name: str, batch: int = BATCH, steps: int = 1) -> Program:
    path = ROOT / "examples" / name / "train.tet"
    source = path.read_text()
    rate = re.search(r"const RATE = ([\d.]+);", source)
    if not rate:
        raise Failure(f"{path} has no `const RATE`")
    # Weights that stay in the store could not be checked.
    edits = {"to store": "to p1"} if "to store" in source else {}
    # On random labels, many steps at the full rate magnify rounding until no check is possible.
    return Program(path, {"B": batch, "STEPS": steps, "RATE": float(rate[1]) / steps}, edits)


def inference(name: str, queries: int) -> Case:
    network = networks.NETWORKS[name]
    weights = rounded(networks.first_weights(network, seed=1))
    images = rounded({"pixels": networks.random_images(network, queries, seed=2)[0]})
    scores, _ = networks.forward(network, weights, images["pixels"])

    def check(got: Arrays) -> None:
        # Rounding may choose the other of two scores that all but tie.
        expect(scores[np.arange(queries), got["label"]], scores.max(1), 0.01)

    return Case(
        inference_program(name, queries),
        weights | images,
        check,
        ["label"],
        multiply_adds=queries * sum(multiply_adds(name)),
    )


def training(name: str, batch: int = BATCH, steps: int = 1) -> Case:
    network, program = networks.NETWORKS[name], training_program(name, batch, steps)
    first = rounded(networks.first_weights(network, seed=1))
    data = rounded(networks.batches(*networks.random_images(network, batch * steps, 2), batch))
    wanted = networks.train(network, first, data, [program.constants["RATE"]])

    def check(got: Arrays) -> None:
        # A step is small beside the weights, so the error is held against the step.
        for key, weight in wanted.items():
            error, step = (np.sqrt(np.mean((x[key] - weight) ** 2)) for x in (got, first))
            if not error <= 0.1 * step + 0.7 * STEP * steps**0.5:
                raise Failure(f"{key} is {error:.2g} from NumPy's, after a step of {step:.2g}")

    counts = multiply_adds(name)
    # Forward, to the weights, and to the input of every layer but the first.
    work = batch * steps * (3 * sum(counts) - counts[0])
    return Case(program, first | data, check, list(first), multiply_adds=work)
