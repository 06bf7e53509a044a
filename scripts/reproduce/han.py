"""Han, Li, Zheng and Zhang, "Hardware Implementation of Spiking Neural Networks on FPGA":
section 5.4, and figures 5 and 6."""

from collections.abc import Iterator, Sequence

import pynq_snn
from pynq_snn.snn.overlay import load_parameters
from scripts.benchmark_overlay import HAN_TIMING, modelled
from scripts.reproduce.bench import Bench, percent
from scripts.tables import markdown

NETWORK = "mnist-leaky"
SAMPLES, EMULATED_SAMPLES = 10_000, 32
BITS = (16, 8, 6, 5, 4, 3, 2)
PRUNED = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9)


def tables(bench: Bench) -> Iterator[str]:
    network = pynq_snn.load(NETWORK)
    images, labels = bench.test_images(NETWORK, SAMPLES)
    few = images[:EMULATED_SAMPLES]
    accuracy = percent(network.run(images, backend="cpu").accuracy(labels))
    designs = {
        "Ours as theirs: 200 MHz, weights in DDR (modelled)": modelled(
            network, few, load_parameters("zc706", clock_divisor=5), on_chip=0, timing=HAN_TIMING
        ),
        "Our default (modelled)": modelled(network, few),
    }
    yield markdown(
        f"Throughput on the ZC706, in a batch of {len(few)}.",
        ["Design", "Accuracy %", "Events per image", "Events/s", "Images/s"],
        [
            ["The paper's (measured)", "97.06", "4,200", "6.72e+05", "161"],
            *(
                [
                    name,
                    accuracy,
                    f"{r.events:,.0f}",
                    f"{r.events / r.seconds:.2e}",
                    f"{1 / r.seconds:,.0f}",
                ]
                for name, r in designs.items()
            ),
        ],
    )

    def swept(axis: str, values: Sequence[float], title: str) -> str:
        rows = pynq_snn.sweep(network, images, labels, grid={axis: values}, backend="cpu")
        updates = (f"{row['synaptic_updates'] / 1e6:.2f}" for row in rows)
        return markdown(
            f"{title}, on {len(images):,} images.",
            [axis.capitalize(), *map(str, values)],
            [
                ["Accuracy %", *(percent(row["accuracy"]) for row in rows)],
                ["Million updates", *updates],
            ],
        )

    yield swept("bits", BITS, "Bit width")
    yield swept("prune", PRUNED, "Pruning")
