"""Convert a pretrained ResNet-18 at 224 x 224, and see its scores approach the ANN's.

    pip install huggingface_hub safetensors scikit-image
    python -m scripts.benchmark_conversion.resnet18

The weights are timm/resnet18.a1_in1k. The photographs are those that come with scikit-image,
unless --calibration and --photographs name folders of others.
"""

from __future__ import annotations

import argparse
import importlib.util
import resource
import time
from collections import OrderedDict
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from PIL import Image, ImageOps
from safetensors.torch import load_file
from torch import nn

import pynq_snn

SIDE = 224
MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
CALIBRATION = "motorcycle_left.png camera.png ihc.png coins.png retina.jpg gravel.png brick.png"
PHOTOGRAPHS = "astronaut.png chelsea.png coffee.png rocket.jpg"
CROPS = 16


class Block(nn.Module):
    """Its parts have the names that the weights file gives them."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn1, self.bn2 = nn.BatchNorm2d(outputs), nn.BatchNorm2d(outputs)
        shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential(*shortcut[: 2 * (stride > 1)])

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        inner = self.bn1(self.conv1(x)).relu()
        return (self.bn2(self.conv2(inner)) + self.downsample(x)).relu()


def resnet18() -> nn.Module:
    parts: OrderedDict[str, nn.Module] = OrderedDict(
        conv1=nn.Conv2d(3, 64, 7, 2, 3, bias=False),
        bn1=nn.BatchNorm2d(64),
        relu=nn.ReLU(),
        pool=nn.MaxPool2d(3, 2, 1),
    )
    for number, width in enumerate((64, 128, 256, 512), start=1):
        parts[f"layer{number}"] = nn.Sequential(
            Block(max(width // 2, 64), width), Block(width, width)
        )
    parts.update(mean=nn.AdaptiveAvgPool2d(1), flat=nn.Flatten(), fc=nn.Linear(512, 1000))
    network = nn.Sequential(parts)
    network.load_state_dict(
        load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    )
    return network.eval()


def opened(folder: Path | None, names: str) -> list[Image.Image]:
    if folder:
        files = sorted(
            x for x in folder.rglob("*") if x.suffix.lower() in (".jpg", ".jpeg", ".png")
        )
    elif package := importlib.util.find_spec("skimage"):
        files = [Path(str(package.origin)).with_name("data") / name for name in names.split()]
    else:
        raise SystemExit("install scikit-image, or give --calibration and --photographs")
    return [Image.open(file).convert("RGB") for file in files]


def crops(pictures: list[Image.Image]) -> np.ndarray:
    """Each picture whole, then random parts of them, to have enough to calibrate on."""
    random, parts = np.random.RandomState(0), list(pictures)
    while len(parts) < CROPS:
        picture = pictures[len(parts) % len(pictures)]
        side = int(min(picture.size) * random.uniform(0.4, 0.8))
        left, top = (random.randint(length - side) for length in picture.size)
        parts.append(picture.crop((left, top, left + side, top + side)))
    return squares(parts)


def squares(pictures: list[Image.Image]) -> np.ndarray:
    return np.stack([np.asarray(ImageOps.fit(picture, (SIDE, SIDE))) for picture in pictures])


def float_scores(module: nn.Module, photographs: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        inputs = torch.tensor((photographs / 255 - MEAN) / STD, dtype=torch.float32)
        return module(inputs.permute(0, 3, 1, 2)).numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calibration", type=Path, metavar="FOLDER")
    parser.add_argument("--photographs", type=Path, metavar="FOLDER")
    parser.add_argument("--steps", type=int, nargs="+", default=[1, 2, 4], help="folded steps")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    module, photographs = resnet18(), squares(opened(args.photographs, PHOTOGRAPHS))
    expected = float_scores(module, photographs)
    start = time.process_time()
    network = pynq_snn.convert(
        module, crops(opened(args.calibration, CALIBRATION)), mean=MEAN, std=STD
    )
    print(
        f"converted in {time.process_time() - start:.0f} s of CPU time: {network.notes['coding']}"
    )
    steps, fold = network.settings.steps, network.settings.fold
    print(f"{steps} steps at fold {fold} by default; the ANN's classes: {expected.argmax(1)}\n")
    print("| Steps | Error of the scores | Same class | Top 5 in common | Updates | CPU s/image |")
    print("|---:|---:|---:|---:|---:|---:|")
    for steps in args.steps:
        with network.runner(steps=steps, fold=fold, backend="cpu", threads=args.threads) as runner:
            start = time.process_time()
            result = runner.run(photographs)
            seconds = (time.process_time() - start) / len(result)
        error = np.sqrt(np.square(result.values - expected).mean()) / expected.std(axis=1).mean()
        best = (np.argsort(scores)[:, -5:] for scores in (result.values, expected))
        common = np.mean([np.isin(ours, theirs).sum() for ours, theirs in zip(*best, strict=True)])
        print(
            f"| {steps} | {error:.1%} "
            f"| {np.sum(result.predictions == expected.argmax(1))} of {len(result)} | {common:.1f} "
            f"| {result.synaptic_updates / 1e9:.1f} G | {seconds:.2f} |",
            flush=True,
        )
    print(f"\n{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB at the peak")


if __name__ == "__main__":
    main()
