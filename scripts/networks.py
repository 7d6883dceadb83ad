#!/usr/bin/env python3
"""Makes inputs for the networks in examples/, and runs the same networks in floating point.

Needs NumPy. The arrays have the names of the programs' inputs, so `--inputs FILE` binds them.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float32]
Arrays = dict[str, Array]
# From the error in a layer's result to the error in its input. It notes its weights' gradients.
Backward = Callable[[Array, Arrays], Array]

CLASSES = 10


@dataclass(frozen=True)
class Layer:
    """Dense if the weight is a matrix, and else a convolution. ReLU follows all but the last."""

    weight: tuple[int, ...]
    stride: int = 1
    padding: int = 0
    pooled: bool = False


@dataclass(frozen=True)
class Network:
    image: tuple[int, ...]
    layers: list[Layer]


def dense_layers(*sizes: int) -> list[Layer]:
    return [Layer(pair) for pair in pairwise(sizes)]


VGG_CHANNELS = [3, 64, 64, 128, 128, 256, 256, 256, 512, 512, 512, 512, 512, 512]
VGG_CONVOLUTIONS = [
    Layer((outputs, inputs, 3, 3), padding=1, pooled=number in (2, 4, 7, 10, 13))
    for number, (inputs, outputs) in enumerate(pairwise(VGG_CHANNELS), 1)
]
LENET_CONVOLUTIONS = [Layer((20, 1, 5, 5), pooled=True), Layer((50, 20, 5, 5), pooled=True)]
NETWORKS = {
    "svm": Network((784,), dense_layers(784, 10)),
    "nn1": Network((784,), dense_layers(784, 128, 128, 10)),
    "nn2": Network((3, 32, 32), [Layer((5, 3, 5, 5), stride=2), *dense_layers(980, 100, 10)]),
    "lenet": Network((1, 28, 28), LENET_CONVOLUTIONS + dense_layers(800, 500, 10)),
    "vgg16": Network((3, 32, 32), VGG_CONVOLUTIONS + dense_layers(512, 4096, 4096, 10)),
}


def first_weights(network: Network, seed: int, biases: bool = True) -> Arrays:
    """He's initialisation: w1, b1, w2 and so on."""
    generator = np.random.default_rng(seed)
    weights: Arrays = {}
    for number, layer in enumerate(network.layers, 1):
        outputs = layer.weight[1 if len(layer.weight) == 2 else 0]
        spread = np.float32(np.sqrt(2 * outputs / np.prod(layer.weight)))
        weights[f"w{number}"] = generator.standard_normal(layer.weight, np.float32) * spread
        if biases:
            weights[f"b{number}"] = np.zeros(outputs, np.float32)
    return weights


def read_arrays(path: Path, names: Iterable[str] = ()) -> Arrays:
    """An .npz file that has at least these names."""
    try:
        arrays = dict(np.load(path).items())
    except OSError as error:
        raise SystemExit(f"cannot read {path}: {error.strerror or error}") from None
    except (AttributeError, EOFError, ValueError, BadZipFile):
        raise SystemExit(f"{path} is not an .npz file of arrays") from None
    if missing := [name for name in names if name not in arrays]:
        raise SystemExit(f"{path} has no array named {', '.join(missing)}")
    return arrays


def read_images(network: Network, path: Path) -> tuple[Array, NDArray[np.int64]]:
    """Reads `images` of 0 to 255, which it scales to 0 to 1, and `labels`."""
    file = read_arrays(path, ["images", "labels"])
    images, labels = file["images"], file["labels"]
    if images[0].size != np.prod(network.image):
        raise SystemExit(f"{path}: the network takes images of shape {network.image}")
    return (images / 255).astype(np.float32).reshape(-1, *network.image), labels.astype(np.int64)


def random_images(network: Network, count: int, seed: int) -> tuple[Array, NDArray[np.int64]]:
    generator = np.random.default_rng(seed)
    images = generator.random((count, *network.image), np.float32)
    return images, generator.integers(CLASSES, size=count)


def batches(pixels: Array, labels: NDArray[np.int64], size: int) -> Arrays:
    """The inputs of a training program. A last batch that is not full is left out."""
    count = len(pixels) // size * size
    onehot = np.eye(CLASSES, dtype=np.float32)[labels[:count]]
    return {
        "pixels": pixels[:count].reshape(-1, size, *pixels.shape[1:]),
        "onehot": onehot.reshape(-1, size, CLASSES),
    }


def dense(x: Array, weight: Array, name: str) -> tuple[Array, Backward]:
    rows = x.reshape(len(x), -1)

    def backward(error: Array, gradients: Arrays) -> Array:
        gradients[name] = rows.T @ error
        return (error @ weight.T).reshape(x.shape)

    return rows @ weight, backward


def convolve(x: Array, weight: Array, name: str, layer: Layer) -> tuple[Array, Backward]:
    margin, stride = layer.padding, layer.stride
    padded = np.pad(x, [(0, 0), (0, 0), (margin, margin), (margin, margin)])
    windows = sliding_window_view(padded, weight.shape[2:], (2, 3))[:, :, ::stride, ::stride]

    def backward(error: Array, gradients: Arrays) -> Array:
        gradients[name] = np.tensordot(error, windows, ([0, 2, 3], [0, 2, 3]))
        shares = np.tensordot(weight, error, ([0], [1])).transpose(1, 2, 3, 0, 4, 5)
        passed, (rows, columns) = np.zeros_like(padded), error.shape[2:]
        for i, j in np.ndindex(weight.shape[2:]):
            passed[:, :, i::stride, j::stride][:, :, :rows, :columns] += shares[i, j]
        return passed[:, :, margin:, margin:][:, :, : x.shape[2], : x.shape[3]]

    return np.tensordot(weight, windows, ([1, 2, 3], [1, 4, 5])).swapaxes(0, 1), backward


def add_bias(x: Array, bias: Array, name: str) -> tuple[Array, Backward]:
    def backward(error: Array, gradients: Arrays) -> Array:
        gradients[name] = error.sum((0, *range(2, x.ndim)))
        return error

    return x + bias.reshape(-1, *[1] * (x.ndim - 2)), backward


def pool_axis(x: Array, axis: int) -> tuple[Array, Backward]:
    earlier, later = (x.take(range(start, x.shape[axis], 2), axis) for start in (0, 1))
    upset = earlier < later

    def backward(error: Array, _: Arrays) -> Array:
        return np.stack([error * ~upset, error * upset], axis + 1).reshape(x.shape)

    return np.maximum(earlier, later), backward


def relu(x: Array) -> tuple[Array, Backward]:
    return np.maximum(x, 0), lambda error, _: error * (x > 0)


def forward(network: Network, weights: Arrays, x: Array) -> tuple[Array, list[Backward]]:
    tape: list[Backward] = []

    def keep(step: tuple[Array, Backward]) -> Array:
        tape.append(step[1])
        return step[0]

    for number, layer in enumerate(network.layers, 1):
        w, b = f"w{number}", f"b{number}"
        is_dense = len(layer.weight) == 2
        x = keep(dense(x, weights[w], w) if is_dense else convolve(x, weights[w], w, layer))
        if b in weights:
            x = keep(add_bias(x, weights[b], b))
        if layer.pooled:
            x = keep(pool_axis(keep(pool_axis(x, 3)), 2))
        if number < len(network.layers):
            x = keep(relu(x))
    return x, tape


def predict(network: Network, weights: Arrays, pixels: Array) -> NDArray[np.int64]:
    parts = np.array_split(pixels, len(pixels) // 500 + 1)
    return np.concatenate([forward(network, weights, part)[0].argmax(1) for part in parts])


def train(network: Network, first: Arrays, data: Arrays, rates: list[float]) -> Arrays:
    """Gradient descent on the mean cross-entropy of each batch, with one rate for each epoch."""
    weights = {name: array.copy() for name, array in first.items()}
    for rate in rates:
        for pixels, onehot in zip(data["pixels"], data["onehot"], strict=True):
            scores, tape = forward(network, weights, pixels)
            odds = np.exp(scores - scores.max(1, keepdims=True))
            error = odds / odds.sum(1, keepdims=True) - onehot
            gradients: Arrays = {}
            for backward in reversed(tape):
                error = backward(error, gradients)
            for name, gradient in gradients.items():
                weights[name] -= gradient * np.float32(rate / len(pixels))
    return weights


def save(path: Path, arrays: Arrays) -> None:
    np.savez(path, allow_pickle=False, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("out", type=Path, help="folder for weights.npz, queries.npz and train.npz")
    parser.add_argument("--data", type=Path, help=".npz of images and labels (default: random)")
    parser.add_argument("--queries", type=int, default=1, help="images to label: the program's N")
    parser.add_argument("--batch", type=int, default=128, help="images in a step: the program's B")
    parser.add_argument("--steps", type=int, default=1, help="batches: the program's STEPS")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    network, count = NETWORKS[args.network], args.batch * args.steps
    needed = max(count, args.queries)
    if args.data:
        pixels, labels = read_images(network, args.data)
    else:
        pixels, labels = random_images(network, needed, args.seed)
    if len(pixels) < needed:
        raise SystemExit(f"{args.data} has {len(pixels)} images, and {needed} are needed")
    args.out.mkdir(parents=True, exist_ok=True)
    weights = first_weights(network, args.seed)
    save(args.out / "weights.npz", weights)
    save(args.out / "queries.npz", {"pixels": pixels[: args.queries]})
    save(args.out / "train.npz", batches(pixels[:count], labels[:count], args.batch))
    print("labels in floating point:", predict(network, weights, pixels[: args.queries]))


if __name__ == "__main__":
    main()
