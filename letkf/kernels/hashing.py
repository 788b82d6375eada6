"""Hashes of rows of numbers, from which orders and random draws free of row order are made."""

import numpy as np

from letkf.kernels.jit import inner, kernel


@inner
def _mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: every input bit changes half of the output bits."""
    z += np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def absorb(keys: np.ndarray, words: np.ndarray, absent: np.uint64) -> None:
    """Mix words (n, k) into keys (n,), both uint64, skipping those equal to `absent`."""
    for i in range(words.shape[0]):
        key = _mix(keys[i])
        for j in range(words.shape[1]):
            if words[i, j] != absent:
                key = _mix(key ^ words[i, j])
        keys[i] = key


@kernel
def normal_draws(keys: np.ndarray, stream: np.uint64, count: int) -> np.ndarray:
    """Standard normal numbers (n, count) that depend only on each row's key and the stream."""
    draws = np.empty((len(keys), count))
    for i in range(len(keys)):
        state = _mix(keys[i] ^ stream)
        for k in range(count):
            first = _mix(state)
            state = _mix(first)
            radius = np.sqrt(-2 * np.log(((first >> np.uint64(11)) + 0.5) / 2.0**53))
            draws[i, k] = radius * np.cos((state >> np.uint64(11)) * (2 * np.pi / 2.0**53))
    return draws
