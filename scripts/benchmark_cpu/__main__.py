"""Measure the C engine against its peers.

    python -m scripts.benchmark_cpu PART [--data FOLDER]

Each part takes a few minutes. docs/figures.md has the main results.
"""

import argparse
import ctypes
import importlib
import os
import platform

from pynq_snn.common.text import as_text
from scripts.training.data import add_data_argument

_WITH_PEERS = ("int8", "dense", "convolution", "events")
_PARTS = (*_WITH_PEERS, "neon", "calls", "memory")
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """By default glibc hands large tensors back at once, and peers lose time to page faults."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, (1 << 31) - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=_PARTS)
    add_data_argument(parser)
    arguments = parser.parse_args()
    if arguments.part in _WITH_PEERS:
        keep_freed_memory()
    # Peers get one thread, and are imported only after this.
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    part = importlib.import_module(f"scripts.benchmark_cpu.{arguments.part}")
    print(as_text(part.tables(arguments.data)))


if __name__ == "__main__":
    main()
