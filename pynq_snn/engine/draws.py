"""Counter-based random numbers: each is a function of what it is for."""

import numpy as np
from numpy.typing import ArrayLike

ORDINAL_STEP = 0x9E3779B9
CLUSTER_STEP = 0x6A09E667
MIX_FIRST = 0x7FEB352D
MIX_SECOND = 0x846CA68B
INPUT_STREAM = 0xFFFFFFFF


def words(values: ArrayLike) -> np.ndarray:
    """Values modulo 2^32, as an array: arrays wrap in silence where scalars warn."""
    return np.atleast_1d(np.asarray(values, dtype=np.int64)).astype(np.uint32)


def mix(x: np.ndarray) -> np.ndarray:
    """A 32-bit bijection in which every input bit stirs every output bit."""
    x = (x ^ (x >> np.uint32(16))) * np.uint32(MIX_FIRST)
    x = (x ^ (x >> np.uint32(15))) * np.uint32(MIX_SECOND)
    return x ^ (x >> np.uint32(16))


def sample_keys(seed: int, first_index: int, samples: int) -> np.ndarray:
    numbers = words(np.arange(samples, dtype=np.int64) + np.int64(first_index))
    return mix(mix(words(seed + ORDINAL_STEP)) ^ numbers)


def stream_keys(of_samples: np.ndarray, stream: int) -> np.ndarray:
    return mix(of_samples + words((stream + 1) * ORDINAL_STEP % (1 << 32)))


def draw(
    of_stream: np.ndarray,
    source: ArrayLike,
    ordinal: ArrayLike,
    cluster: ArrayLike,
    *,
    independent: bool,
) -> np.ndarray:
    """32-bit draws. The arguments broadcast together."""
    u = mix(of_stream ^ words(source)) + words(ordinal) * np.uint32(ORDINAL_STEP)
    u = u + words(cluster) * np.uint32(CLUSTER_STEP)
    return mix(u) if independent else u


def pick(u: np.ndarray, choices: int) -> np.ndarray:
    """Turn draws into numbers from 0 to `choices` - 1."""
    return ((u.astype(np.uint64) * np.uint64(choices)) >> np.uint64(32)).astype(np.intp)
