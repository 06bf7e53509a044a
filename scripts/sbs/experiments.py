"""The accuracy of Spike-by-Spike networks: by weight format, by steps, and under noise.

    python -m scripts.sbs.experiments formats noise --samples 2000

Each experiment is a function from the data folder and a count of MNIST test images to a table.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pynq_snn import Network, convert, load, sbs
from pynq_snn.common.text import Table
from pynq_snn.network.sbs import WeightFormat
from scripts.training.data import add_data_argument, load_splits

_FORMATS: dict[str, WeightFormat] = {
    "linear, 8 bits": "linear",
    "float, 5 bits": "float",
    "log, 4 bits": "log",
}
_SHARES_OF_STEPS = (0.1, 0.2, 0.5, 1.0)
_NOISE_LEVELS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


def published_networks(data: Path) -> dict[str, Network]:
    """A has its authors' weights. B has the FPGA paper's shape, and this project's weights."""
    return {"A": convert(data / "sbs"), "B": load("sbs-mnist")}


def _percent(predictions: np.ndarray, labels: np.ndarray) -> str:
    return f"{np.mean(predictions == labels):.2%}"


def formats(data: Path, samples: int) -> Table:
    """Accuracy in the integer form, for each weight format."""
    images, labels = load_splits(data, "mnist").test.take(slice(samples))
    networks = published_networks(data)

    def row(name: str) -> list[str]:
        runs = (sbs.with_format(net, _FORMATS[name]).run(images) for net in networks.values())
        return [name, *(_percent(result.predictions, labels) for result in runs)]

    return Table([row(name) for name in _FORMATS], ("Weights", *networks))


def steps(data: Path, samples: int) -> Table:
    """Accuracy when a run is cut short."""
    images, labels = load_splits(data, "mnist").test.take(slice(samples))
    rows = []
    for name, network in published_networks(data).items():
        for share in _SHARES_OF_STEPS:
            count = round(share * (network.settings.steps or 0))
            result = network.run(images, steps=count)
            rows.append((name, f"{count:,}", _percent(result.predictions, labels)))
    return Table(rows, ("Network", "Steps", "Accuracy"))


def with_noise(images: np.ndarray, level: float) -> np.ndarray:
    """Add uniform noise from 0 to `level` times white to every pixel, and clip at white."""
    noise = np.random.RandomState(0).uniform(0, level * 255, images.shape)
    return np.minimum(np.rint(images + noise), 255).astype(np.uint8)


def noise(data: Path, samples: int, *, cnn_images: int | None = None) -> Table:
    """Accuracy under positive additive noise, beside a CNN with B's layers, which it trains."""
    from scripts.sbs.cnn import trained_cnn

    splits = load_splits(data, "mnist")
    images, labels = splits.test.take(slice(samples))
    networks = published_networks(data)
    cnn = trained_cnn(splits.train.take(slice(cnn_images)), epochs=1, seed=0)
    rows = []
    for level in _NOISE_LEVELS:
        noisy = with_noise(images, level)
        predictions = [*(net.run(noisy).predictions for net in networks.values()), cnn(noisy)]
        rows.append((f"{level:.1f}", *(_percent(each, labels) for each in predictions)))
    return Table(rows, ("Noise", *networks, "CNN"))


EXPERIMENTS: dict[str, Callable[[Path, int], Table]] = {
    "formats": formats,
    "steps": steps,
    "noise": noise,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=EXPERIMENTS, metavar="NAME", help="%(choices)s")
    parser.add_argument("--samples", type=int, default=2000, help="the first test images to use")
    add_data_argument(parser)
    args = parser.parse_args()
    for name in args.names:
        print(f"{EXPERIMENTS[name](args.data, args.samples)}\n", flush=True)


if __name__ == "__main__":
    main()
