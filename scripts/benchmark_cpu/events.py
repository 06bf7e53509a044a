"""The NIR paper's Sinabs network on N-MNIST recordings: against Sinabs."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import nir
import numpy as np
import sinabs.layers
import torch
from torch import nn

from pynq_snn import SnnWarning, convert, read_dataset
from pynq_snn.common.text import Table
from scripts.benchmark_cpu import ours
from scripts.benchmark_cpu.timing import Setup, fastest, race, ratio_table, speed_table

_STEPS = 300
_TRIAL_STEPS = 30
_BATCHES = (1, 4, 10, 25, 50, 100)


def _layer(node: Any, batch: int) -> nn.Module:
    if isinstance(node, nir.IF):
        return sinabs.layers.IAFSqueeze(batch_size=batch, min_v_mem=-1.0)
    if isinstance(node, nir.SumPool2d):
        return nn.AvgPool2d(int(node.kernel_size[0]), divisor_override=1)
    if isinstance(node, nir.Flatten):
        return nn.Flatten()
    outputs, inputs, *isa = node.weight.shape
    if isinstance(node, nir.Conv2d):
        geometry = (tuple(map(int, pair)) for pair in (isa, node.stride, node.padding))
        layer = nn.Conv2d(inputs, outputs, *geometry, bias=False)
    else:
        layer = nn.Linear(inputs, outputs, bias=False)
    assert not np.any(node.bias)
    layer.weight.data = torch.tensor(node.weight).float()
    return layer


def _in_sinabs(graph: Any, batch: int, layout: Any, counts: np.ndarray) -> np.ndarray:
    following, nodes = dict(graph.edges), []
    name = following["input"]
    while name in following:
        nodes.append(graph.nodes[name])
        name = following[name]
    model = nn.Sequential(*(_layer(node, batch) for node in nodes)).to(memory_format=layout)
    frames = torch.from_numpy(counts).flatten(0, 1).float().contiguous(memory_format=layout)
    with torch.inference_mode():
        return model(frames).reshape(batch, counts.shape[1], -1).sum(1).argmax(1).numpy()


def tables(data: Path) -> list[Table]:
    file = data / "nir" / "cnn_sinabs.nir"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnnWarning)
        network = convert(file, dialect="sinabs")
    dataset = read_dataset(data / "events" / "nmnist_test100.zip", network, steps=_STEPS)
    counts, labels = np.asarray(dataset.samples[:]), np.asarray(dataset.labels)
    layouts = {"": torch.contiguous_format, ", channels last": torch.channels_last}
    graph = nir.read(file)
    setups = [
        Setup(f"batch {batch}{note}", batch, partial(_in_sinabs, graph, batch, layout))
        for batch in _BATCHES
        for note, layout in layouts.items()
    ]
    best = fastest(setups, np.ascontiguousarray(counts[:, :_TRIAL_STEPS]))
    entries = {"DET": (ours.public(network), len(counts)), "Sinabs": (best, len(counts))}
    timings = race(entries, counts)
    return [speed_table(timings, labels), ratio_table(timings, [("DET", "Sinabs")])]
