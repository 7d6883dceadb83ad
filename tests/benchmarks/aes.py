"""AES-128 as FIPS 197 gives it, to check the circuit's results."""

import numpy as np
from case import Array


def double(x: Array) -> Array:
    return np.where(x < 0x80, x << 1, x << 1 ^ 0x11B)


def substitution_box() -> Array:
    powers = np.ones(255, np.int64)
    for i in range(1, 255):
        powers[i] = powers[i - 1] ^ double(powers[i - 1])
    inverse = np.zeros(256, np.int64)
    inverse[powers] = powers[-np.arange(255)]
    spread = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4
    return (spread ^ spread >> 8 ^ 0x63) & 0xFF


def from_wires(wires: Array) -> Array:
    """Wire i is bit i of a block that is read as one big-endian number. Gives 4 words of 4 bytes."""
    return np.packbits(wires[..., ::-1], -1).astype(np.int64).reshape(*wires.shape[:-1], 4, 4)


def encrypt(key: Array, blocks: Array) -> Array:
    box, constant = substitution_box(), np.array([1, 0, 0, 0])
    state = blocks ^ key
    for number in range(1, 11):
        key = np.bitwise_xor.accumulate(key) ^ box[np.roll(key[3], -1)] ^ constant
        constant = double(constant)
        state = np.stack([np.roll(box[state[..., row]], -row, -1) for row in range(4)], -1)
        if number < 10:
            parity = np.bitwise_xor.reduce(state, -1, keepdims=True)
            state = state ^ parity ^ double(state ^ np.roll(state, -1, -1))
        state ^= key
    return state
