"""Memory over many samples, and over many calls. Linux only."""

import re
from pathlib import Path

import numpy as np

from pynq_snn import load, read_dataset
from pynq_snn.common.text import Table

_CALLS = 1_000_000


def _megabytes(field: str) -> str:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return f"{int(found[1]) * 1024 / 1e6:,.1f}"


def tables(data: Path) -> list[Table]:
    network = load("mnist1")
    images = np.asarray(read_dataset(data / "mnist/t10k-images-idx3-ubyte.gz", network).samples)
    calls = []
    with network.runner(backend="cpu", early_exit=0.5) as runner:
        for call in range(1, _CALLS + 1):
            runner.run(images[call % len(images)])
            if call in (_CALLS // 100, _CALLS // 10, _CALLS):
                calls.append((f"{call:,}", _megabytes("VmRSS")))
    batches = []
    for copies in (1, 10):
        samples = np.concatenate([images] * copies) if copies > 1 else images
        for propagation in ("det", "psp"):
            network.run(samples, backend="cpu", propagation=propagation)
        batches.append((f"{len(samples):,}", f"{samples.nbytes / 1e6:.1f}", _megabytes("VmHWM")))
    return [
        Table(batches, ("images, DET then PSP", "their own MB", "peak MB of the process")),
        Table(calls, ("single-image calls", "resident MB")),
    ]
