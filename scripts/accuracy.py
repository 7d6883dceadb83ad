#!/usr/bin/env python3
"""Compares secure runs of whole networks with floating point, or with the interpreter.

Data files are .npz with `images` (0 to 255, one image a row) and `labels`. Needs NumPy, and for
`onnx` also onnxruntime. The exit status is 1 if a comparison misses its bound.
"""

import argparse
import re
import shlex
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from networks import (
    NETWORKS,
    Array,
    Arrays,
    batches,
    first_weights,
    forward,
    predict,
    random_images,
    read_arrays,
    read_images,
    save,
    train,
)
from numpy.typing import NDArray

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
ULP = 2.0**-13


@dataclass
class Runner:
    tetrad: str
    flags: list[str]
    scratch: Path
    seconds: float = 0.0

    def run(self, program: Path, inputs: Arrays, outputs: list[str], *flags: str) -> Arrays:
        save(self.scratch / "inputs.npz", inputs)
        files = {name: self.scratch / f"{name}.npy" for name in outputs}
        command = [self.tetrad, "run", str(program), "--inputs", str(self.scratch / "inputs.npz")]
        command += [f"--output={name}={file}" for name, file in files.items()]
        # The interpreter takes none of the servers' flags.
        command += flags if "--clear" in flags else [*flags, *self.flags]
        start = time.monotonic()
        subprocess.run([*command, "--quiet"], check=True, stdout=subprocess.DEVNULL)
        self.seconds += time.monotonic() - start
        return {name: np.load(file) for name, file in files.items()}

    def label(
        self, program: Path, weights: Arrays, pixels: Array, chunk: int, *flags: str
    ) -> NDArray[np.int64]:
        parts = [
            self.run(program, {"pixels": part, **weights}, ["label"], f"-DN={len(part)}", *flags)
            for part in np.split(pixels, range(chunk, len(pixels), chunk))
        ]
        return np.concatenate([part["label"] for part in parts]).astype(np.int64)


def agreement(ours: NDArray[np.int64], theirs: NDArray[np.int64], least: float) -> bool:
    print(f"{(ours == theirs).sum()} of {len(ours)} labels equal those in floating point")
    return bool((ours == theirs).mean() >= least)


def compare_training(secure: float, floating: float) -> bool:
    print(f"test accuracy: {secure:.2%} trained securely, {floating:.2%} in floating point")
    return abs(secure - floating) <= 0.005


def infer(runner: Runner, args: argparse.Namespace) -> bool:
    """A program that labels `pixels` with the weights w1, b1 and so on."""
    network, weights = NETWORKS[args.network], read_arrays(args.weights)
    pixels, labels = read_images(network, args.test)
    ours = runner.label(args.program, weights, pixels, args.chunk)
    print(f"test accuracy: {(ours == labels).mean():.2%}")
    return agreement(ours, predict(network, weights, pixels), 0.999)


def imported(runner: Runner, args: argparse.Namespace) -> bool:
    """An ONNX model, imported and run, against onnxruntime."""
    import onnxruntime

    session = onnxruntime.InferenceSession(args.model)
    [source] = session.get_inputs()
    pixels, labels = read_images(NETWORKS["nn1"], args.test)
    pixels = pixels.reshape(-1, *source.shape[1:])
    theirs = np.array([session.run(None, {source.name: x[None]})[0].argmax() for x in pixels])
    folder = runner.scratch / "model"
    command = [runner.tetrad, "import", str(args.model), "-o", str(folder)]
    subprocess.run([*command, f"--batch={args.chunk}", "--quiet"], check=True)
    weights = dict(np.load(folder / "weights.npz"))
    parts = [
        runner.run(folder / "model.tet", {"x": part, **weights}, ["y"], f"-DN={len(part)}")["y"]
        for part in np.split(pixels, range(args.chunk, len(pixels), args.chunk))
    ]
    ours = np.concatenate(parts).argmax(1)
    print(f"test accuracy: {(ours == labels).mean():.2%}")
    return agreement(ours, theirs, 0.998)


def schedule(data: Arrays, args: argparse.Namespace) -> list[str]:
    steps, batch = data["pixels"].shape[:2]
    return [f"-DSTEPS={steps}", f"-DB={batch}", f"-DEPOCHS={args.epochs}", f"-DRATE={args.rate}"]


def train_dense(runner: Runner, args: argparse.Namespace) -> bool:
    """A program that trains NN-1 without biases, from init1, init2.. to trained1, trained2.."""
    network = NETWORKS["nn1"]
    first = first_weights(network, args.seed, biases=False)
    data = batches(*read_images(network, args.train), args.batch)
    inputs = {name.replace("w", "init"): array for name, array in first.items()}
    names = [name.replace("w", "trained") for name in first]
    trained = runner.run(args.program, inputs | data, names, *schedule(data, args))
    ours = dict(zip(first, trained.values(), strict=True))
    theirs = train(network, first, data, [args.rate] * args.epochs)
    pixels, labels = read_images(network, args.test)
    return compare_training(
        *((predict(network, w, pixels) == labels).mean() for w in (ours, theirs))
    )


def train_lenet(runner: Runner, args: argparse.Namespace) -> bool:
    """examples/lenet: trains into a store, and labels the test images from there."""
    network, store = NETWORKS["lenet"], f"--store={runner.scratch / 'store'}"
    first = first_weights(network, args.seed)
    data = batches(*read_images(network, args.train), args.batch)
    runner.run(EXAMPLES / "lenet/train.tet", first | data, [], store, *schedule(data, args))
    print(f"trained in {runner.seconds:.0f} s", flush=True)
    pixels, labels = read_images(network, args.test)
    ours = runner.label(EXAMPLES / "lenet/predict.tet", {}, pixels, args.chunk, store)
    rates = [args.rate / (1 + epoch) for epoch in range(args.epochs)]
    theirs = predict(network, train(network, first, data, rates), pixels)
    return compare_training((ours == labels).mean(), (theirs == labels).mean())


def distance(ours: Arrays, theirs: Arrays) -> tuple[float, float]:
    """The root mean square and the largest of all differences, in last places of a `fix`."""
    gaps = [(ours[name] - theirs[name]).ravel() / ULP for name in ours]
    squares = sum(float(gap @ gap) for gap in gaps) / sum(gap.size for gap in gaps)
    return squares**0.5, max(float(np.abs(gap).max()) for gap in gaps)


def one_step(runner: Runner, args: argparse.Namespace) -> bool:
    """An example's scores, or one step of its training, on random inputs, against `--clear`."""
    network, folder = NETWORKS[args.network], EXAMPLES / args.network
    first = first_weights(network, args.seed)
    first = {
        name: (np.round(array / ULP) * ULP).astype(np.float32) for name, array in first.items()
    }
    pixels, labels = random_images(network, args.batch, args.seed)
    # Copies of the programs that open the scores and the weights.
    (runner.scratch / "network.tet").write_text((folder / "network.tet").read_text())
    text = (folder / f"{args.mode}.tet").read_text().replace("to store", "to p1")
    program = runner.scratch / "program.tet"
    program.write_text(re.sub(r"output label = argmax", "output scores = ", text))
    if args.mode == "infer":
        inputs, flags = {"pixels": pixels}, [f"-DN={args.batch}"]
        floating = {"scores": forward(network, first, pixels)[0]}
        before = {"scores": np.zeros_like(floating["scores"])}
    else:
        inputs, flags = (
            batches(pixels, labels, args.batch),
            [f"-DB={args.batch}", f"-DRATE={args.rate}"],
        )
        floating, before = train(network, first, inputs, [args.rate]), first
    secure = runner.run(program, first | inputs, list(floating), *flags)
    print(f"the secure run took {runner.seconds:.1f} s", flush=True)
    clear = runner.run(program, first | inputs, list(floating), *flags, "--clear")
    gap, size = distance(secure, clear), distance(clear, before)
    for name, (typical, largest) in {
        "secure from --clear": gap,
        "secure from floating point": distance(secure, floating),
        "--clear from floating point": distance(clear, floating),
        "size of the scores, or of the step": size,
    }.items():
        print(f"{name}: rms {typical:.2f}, largest {largest:.0f} last places")
    # Rounding flips a few ReLUs and pools, and each flip moves some gradients a long way.
    return gap[0] <= size[0] / (500 if args.mode == "infer" else 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tetrad", default="tetrad", help="the executable")
    parser.add_argument("--flags", default="", help="for `tetrad run`, as in --flags=--on-demand")
    parser.add_argument("--chunk", type=int, default=500, help="test images in one run")
    parser.add_argument("--seed", type=int, default=0)
    commands = parser.add_subparsers(required=True)
    for name, action, paths, training in [
        ("infer", infer, "program weights test", None),
        ("onnx", imported, "model test", None),
        ("train-dense", train_dense, "program train test", (128, 5, 0.125)),
        ("train-lenet", train_lenet, "train test", (25, 2, 0.125)),
        # A rate too high to learn with, so that the step stands far above the rounding.
        ("step", one_step, "", (128, 1, 4.0)),
    ]:
        command = commands.add_parser(name, help=action.__doc__)
        command.set_defaults(action=action)
        if name in ("infer", "step"):
            command.add_argument("network", choices=NETWORKS)
        if name == "step":
            command.add_argument("mode", choices=["infer", "train"])
        for path in paths.split():
            command.add_argument(path, type=Path)
        if training:
            command.add_argument("--batch", type=int, default=training[0])
            command.add_argument("--rate", type=float, default=training[2])
        if training and name != "step":
            command.add_argument("--epochs", type=int, default=training[1])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        runner = Runner(args.tetrad, shlex.split(args.flags), Path(scratch))
        passed = args.action(runner, args)
    print(
        f"{'within' if passed else 'OUTSIDE'} the bound; `tetrad run` took {runner.seconds:.1f} s"
    )
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
