"""What a call from Python costs, on top of its computation."""

from pathlib import Path

import numpy as np

from pynq_snn import load, mnist_sample
from pynq_snn.common.text import Table
from scripts.benchmark_cpu.timing import seconds

_ROUNDS = 15
_MICROSECONDS = 1e6


def tables(data: Path) -> list[Table]:
    del data  # The package's own sample is enough.
    images = mnist_sample()[0]
    return [
        Table(
            [_row(name, images) for name in ("mnist-demo", "mnist1")],
            ("network, early exit", "µs a call", "µs an image in a batch", "µs more"),
        )
    ]


def _row(name: str, images: np.ndarray) -> tuple[str, ...]:
    frames = list(images)
    with load(name).runner(backend="cpu", threads=1, early_exit=0.5) as runner:

        def one_by_one() -> None:
            for frame in frames:
                runner.run(frame)

        times = [(seconds(one_by_one), seconds(lambda: runner.run(images))) for _ in range(_ROUNDS)]
    alone, batched = (min(each) / len(images) * _MICROSECONDS for each in zip(*times, strict=True))
    return name, f"{alone:.1f}", f"{batched:.1f}", f"{alone - batched:.1f}"
