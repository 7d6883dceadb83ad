"""The workloads of one operation each. Sizes are in rows of the programs' batches."""

from pathlib import Path

import aes
import numpy as np
from bristol import split_cipher
from case import PROGRAMS, Array, Arrays, Case, Program, expect

FRAC_BITS = 13
STEP = 2.0**-FRAC_BITS
# Five words for a product, and five bits for an AND gate.
PRODUCT_BYTES = 40
# The paper's NN-1 sends 52,428 bytes for 266 sums of products and 256 ReLUs.
RELU_BYTES = 163
# Ten rounds of 16 S-boxes of 32 gates.
AES_ANDS = 5120
SAMPLED = ("left", "right", "result")

generator = np.random.default_rng(1)


def program(name: str, rows: int) -> Program:
    return Program(PROGRAMS / f"{name}.tet", {"ROWS": rows})


def words(*shape: int) -> Array:
    return generator.integers(-(2**63), 2**63, shape, np.int64)


def numbers(low: int, high: int, *shape: int) -> Array:
    """Values that a `fix` holds exactly."""
    return generator.integers(low << FRAC_BITS, high << FRAC_BITS, shape) * STEP


def products(rows: int) -> Case:
    def check(got: Arrays) -> None:
        expect(got["result"], got["left"] * got["right"])

    sent = PRODUCT_BYTES * rows * 1000
    return Case(program("products", rows), {}, check, SAMPLED, sent, paper_bytes=sent)


def input_products(rows: int) -> Case:
    a, b = words(rows, 1000), words(rows, 1000)
    return Case(
        program("input_products", rows),
        {"a": a, "b": b},
        lambda got: expect(got["result"], a[:, 0] * b[:, 0]),
        least_bytes=PRODUCT_BYTES * a.size,
        paper_bytes=PRODUCT_BYTES * a.size,
    )


def fix_products(rows: int) -> Case:
    def check(got: Arrays) -> None:
        spoiled = FRAC_BITS + 3
        error = (got["result"] - (got["left"] * got["right"] >> FRAC_BITS)) << spoiled >> spoiled
        expect(error, np.zeros(rows), 1)

    sent = PRODUCT_BYTES * rows * 1000
    return Case(program("fix_products", rows), {}, check, SAMPLED, sent, paper_bytes=sent)


def ands(rows: int) -> Case:
    def check(got: Arrays) -> None:
        expect(got["result"], got["left"] & got["right"])

    sent = PRODUCT_BYTES * rows * 1000
    return Case(program("ands", rows), {}, check, SAMPLED, sent, paper_bytes=sent)


def relus(rows: int) -> Case:
    x = numbers(-1000, 1000, rows, 1000)
    return Case(
        program("relus", rows),
        {"x": x},
        lambda got: expect(got["result"], np.maximum(x[:, 0], 0)),
        # A sign takes an AND gate for nearly every bit.
        least_bytes=PRODUCT_BYTES * x.size * 60 // 64,
        paper_bytes=RELU_BYTES * x.size,
    )


def matmul(rows: int) -> Case:
    a, b = numbers(-1, 1, rows, 512), numbers(-1, 1, 512, 512)
    return Case(
        program("matmul", rows),
        {"a": a, "b": b},
        lambda got: expect(got["result"], a @ b[:, 0], STEP),
        least_bytes=PRODUCT_BYTES * a.size,
        paper_bytes=PRODUCT_BYTES * a.size,
        multiply_adds=a.size * 512,
    )


def aes_blocks(circuit: Path, rows: int) -> Case:
    def check(got: Arrays) -> None:
        key, blocks, result = (aes.from_wires(got[name]) for name in SAMPLED)
        expect(result, aes.encrypt(key, blocks))

    source = Program(PROGRAMS / "aes.tet", {"ROWS": rows}, files=split_cipher(circuit.read_text()))
    sent = PRODUCT_BYTES * rows * 512 * AES_ANDS // 64
    return Case(source, {}, check, SAMPLED, sent, paper_bytes=sent)


def chain(rows: int) -> Case:
    # Odd factors lose nothing of the earlier steps.
    factors, start = words(rows) | 1, words()
    x = int(start)
    for factor in factors.tolist():
        x = (x * factor + 1) % 2**64
    return Case(
        program("chain", rows),
        {"factors": factors, "start": start},
        lambda got: expect(got["result"], np.array(x, np.uint64).view(np.int64)),
        least_rounds=rows,
    )


def divisions(rows: int) -> Case:
    a, b = numbers(-1000, 1000, rows), numbers(1, 1000, rows) * generator.choice([-1, 1], rows)
    return Case(
        program("divisions", rows),
        {"a": a, "b": b},
        lambda got: expect(got["result"], a / b, np.maximum(2 * STEP, np.abs(a / b) / 2**12)),
    )


def layers(depth: int) -> Case:
    start, limit = numbers(0, depth, 128), numbers(0, 2 * depth, 128)
    wanted = start + np.clip(np.ceil(limit - start), 0, depth)
    return Case(
        Program(PROGRAMS / "layers.tet", {"DEPTH": depth}),
        {"start": start, "limit": limit},
        lambda got: expect(got["result"], wanted),
    )


def shuffle(rows: int) -> Case:
    def check(got: Arrays) -> None:
        expect(got["result"], got["left"])

    return Case(program("shuffle", rows), {}, check, ("left", "result"), 64 * rows)


def sort(rows: int) -> Case:
    def check(got: Arrays) -> None:
        expect(got["right"], got["left"])
        expect(got["result"], np.sort(got["result"]))

    return Case(program("sort", rows), {}, check, SAMPLED, 64 * rows)
