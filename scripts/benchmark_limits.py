"""Measure what a refusal costs, and how a run grows with its samples, steps and synapses.

    python -m scripts.benchmark_limits

Each figure is a whole `pynq-snn run` on one thread, in CPU time and peak memory. Linux only.
"""

import hashlib
import json
import struct
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn import Dense, Graph, Input, Network, Population, mnist_sample
from pynq_snn.common import limits

_SAMPLES, _STEPS, _HIDDEN = 10_000, 32, 1200
_MOST_SECONDS, _MOST_MEGABYTES = 2.0, 200.0
# Ten times the job may cost this many times as much: a larger network leaves the caches.
_MOST_GROWTH = 20.0
# The kernel's own count of a child's peak starts at that of its parent.
_MEASURED_COMMAND = """
import re, sys, time
from pynq_snn.cli import main
status = main(sys.argv[1:])
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def measure(*arguments: object, refused: bool = False) -> tuple[float, float]:
    """Seconds and megabytes."""
    command = [sys.executable, "-c", _MEASURED_COMMAND, "run", *map(str, arguments)]
    done = subprocess.run([*command, "--threads", "1"], capture_output=True, text=True)
    names_a_limit = " limit " in done.stderr or "steps must be" in done.stderr
    if done.returncode != refused or names_a_limit != refused:
        raise SystemExit(f"unexpected outcome of run {arguments}: {done.stderr}")
    seconds, kilobytes = done.stdout.split()[-2:]
    return float(seconds), int(kilobytes) / 1000


def saved_network(path: Path, hidden: int) -> Path:
    rng = np.random.default_rng(0)
    populations = [
        Population("hidden", (hidden,), threshold=2000),
        Population("output", (10,), threshold=2000, max_count=0),
    ]
    projections = [
        Dense("input", "hidden", rng.integers(-127, 128, (hidden, 784), np.int8)),
        Dense("hidden", "output", rng.integers(-127, 128, (10, hidden), np.int8)),
    ]
    Network(Graph(Input((784,)), populations, projections)).save(path)
    return path


def saved_images(path: Path, count: int) -> Path:
    np.save(path, np.resize(mnist_sample()[0], (count, 784)))
    return path


def edited(source: Path, change: Callable[[Any], object], unpacked: int = 0) -> Path:
    """A copy with another graph and the right checksums. Its first array may claim a size."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()[:-1]}
    document = json.loads(members["network.json"])
    change(document["model"]["graph"])
    members["network.json"] = json.dumps(document).encode()
    sums = "".join(f"{hashlib.sha256(raw).hexdigest()}  {name}\n" for name, raw in members.items())
    path = source.with_name("edited.snn")
    with zipfile.ZipFile(path, "w") as archive:
        for name, raw in (*members.items(), ("SHA256SUMS", sums.encode())):
            archive.writestr(name, raw)
        archive.getinfo("arrays/0.npy").file_size += unpacked
    return path


def refusals(network: Path, images: Path) -> dict[str, tuple[float, float]]:
    huge, idx = network.with_name("huge.snn"), network.with_name("huge.idx")
    with huge.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    idx.write_bytes(struct.pack(">4I", 0x803, limits.MAX_DATA_BYTES // 700, 28, 28))
    changes: dict[str, Callable[[Any], object]] = {
        "layers": lambda graph: graph["populations"].extend(graph["populations"] * 2000),
        "neurons": lambda graph: graph["populations"][0].update(shape=[limits.MAX_NEURONS]),
        "synapses": lambda graph: graph["projections"][0]["weights"].update(shape=[1 << 20] * 2),
    }
    costs = {"file size": measure(huge, images, refused=True)}
    bomb = edited(network, lambda graph: None, unpacked=limits.MAX_UNPACKED_BYTES)
    costs["unpacked size"] = measure(bomb, images, refused=True)
    for name, change in changes.items():
        costs[name] = measure(edited(network, change), images, refused=True)
    costs["steps"] = measure(network, images, "--steps", limits.MAX_STEPS + 1, refused=True)
    costs["data size"] = measure(network, idx, refused=True)
    return costs


def growth(network: Path, images: Path) -> dict[str, tuple[float, float]]:
    many = saved_images(images.with_name("many.npy"), 10 * _SAMPLES)
    wide = saved_network(network.with_name("wide.snn"), 10 * _HIDDEN)
    usual = f"784-{_HIDDEN}-10, {_SAMPLES:,} samples, {_STEPS} steps"
    return {
        usual: measure(network, images, "--steps", _STEPS),
        "10 × the samples": measure(network, many, "--steps", _STEPS),
        "10 × the steps": measure(network, images, "--steps", 10 * _STEPS),
        "10 × the synapses": measure(wide, images, "--steps", _STEPS),
    }


def print_table(subject: str, costs: dict[str, tuple[float, float]]) -> None:
    print(f"| {subject} | CPU seconds | Peak MB |\n|---|---|---|")
    for name, (seconds, megabytes) in costs.items():
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |")
    print()


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        network = saved_network(Path(folder, "net.snn"), _HIDDEN)
        images = saved_images(Path(folder, "images.npy"), _SAMPLES)
        refused, grown = refusals(network, images), growth(network, images)
    print_table("Past the limit of", refused)
    print_table("Run", grown)
    usual, *larger = np.array(list(grown.values()))
    is_cheap = (np.array(list(refused.values())) < (_MOST_SECONDS, _MOST_MEGABYTES)).all()
    return int(not (is_cheap and (np.array(larger) < _MOST_GROWTH * usual).all()))


if __name__ == "__main__":
    sys.exit(main())
