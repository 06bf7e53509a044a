"""What the experiments share: the test images, and how many of them to use."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import pynq_snn
from scripts.training.data import Split, load_splits

# The papers' networks, by the names under which ours load.
NETWORKS = {"MNIST1": "mnist1", "MNIST2": "mnist2", "CIFAR10": "cifar10"}

_QUICK_SAMPLES = 2
_QUICK_STEP_DIVISOR = 25


@dataclass(eq=False)
class Bench:
    folder: Path
    # A quick run shows that every experiment works. Its figures mean nothing.
    quick: bool = False
    # Holds the float networks that do not ship in the package.
    trained: Path = Path("build/ann")
    _tests: dict[str, Split] = field(default_factory=dict)

    def samples(self, wanted: int) -> int:
        return min(wanted, _QUICK_SAMPLES) if self.quick else wanted

    def steps(self, wanted: int) -> int:
        return max(1, wanted // _QUICK_STEP_DIVISOR) if self.quick else wanted

    def test_images(self, network: str, samples: int) -> Split:
        dataset = "cifar10" if network == "cifar10" else "mnist"
        if dataset not in self._tests:
            test = load_splits(self.folder, dataset).test
            # CIFAR-10 comes sorted by class.
            order = np.random.RandomState(0).permutation(len(test.labels))
            self._tests[dataset] = test.take(order) if dataset == "cifar10" else test
        return self._tests[dataset].take(slice(self.samples(samples)))

    def run(
        self, network: str, samples: int, steps: int, *, convolutions: bool = True, **options: Any
    ) -> pynq_snn.Result:
        images = self.test_images(network, samples).images
        options.setdefault("backend", "cpu")
        plain = untuned(network, convolutions=convolutions)
        return plain.run(images, steps=self.steps(steps), **options)

    def accuracy(self, network: str, result: pynq_snn.Result) -> float:
        return result.accuracy(self.test_images(network, len(result)).labels)


def untuned(source: str | pynq_snn.Network, *, convolutions: bool = True) -> pynq_snn.Network:
    """A network as the papers run theirs: unfolded, for all its steps, and DET unless asked.

    Every layer that can have PSP has it, whatever `convert` or `tune` chose.
    """
    network = pynq_snn.load(source) if isinstance(source, str) else source
    assert isinstance(network.graph, pynq_snn.Graph)
    psp = {
        pynq_snn.Dense: pynq_snn.Psp(),
        pynq_snn.Convolution: pynq_snn.Psp() if convolutions else None,
    }
    weighted = pynq_snn.Dense | pynq_snn.Convolution
    projections = [
        replace(each, psp=psp[type(each)]) if isinstance(each, weighted) else each
        for each in network.graph.projections
    ]
    settings = network.settings.changed({"fold": 1, "propagation": "det", "early_exit": None})
    graph = replace(network.graph, projections=projections)
    return pynq_snn.Network(graph, settings, score_unit=network.score_unit)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2f}"
