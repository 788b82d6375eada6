"""Random streams keyed by what they are for, so that no rank count or restart changes them."""

import hashlib

import numpy as np


def stream_key(seed: int, purpose: str, *numbers: int) -> np.uint64:
    """A 64-bit key for (seed, purpose, cycle, member, ...)."""
    digest = hashlib.blake2b(f"{seed} {purpose} {list(map(int, numbers))}".encode(), digest_size=8)
    return np.uint64(int.from_bytes(digest.digest(), "little"))


def generator(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """A generator for (seed, purpose, cycle, member, ...)."""
    return np.random.default_rng(int(stream_key(seed, purpose, *numbers)))
