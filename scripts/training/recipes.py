"""The float networks behind the zoo, and how each one is trained."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import nn
from torch.nn import functional

CLASSES = 10
CIFAR_MEAN = (0.4914, 0.4822, 0.4465)
CIFAR_STD = (0.2470, 0.2435, 0.2616)


def perceptron(*hidden: int, dropout: float, bias: bool = True) -> nn.Module:
    """Dropout also teaches the network to bear the noise of spikes and of PSP."""
    layers: list[nn.Module] = [nn.Flatten(), nn.Dropout(dropout / 2)]
    for inputs, outputs in zip((784, *hidden), hidden, strict=False):
        layers += [nn.Linear(inputs, outputs, bias=bias), nn.ReLU(), nn.Dropout(dropout)]
    return nn.Sequential(*layers, nn.Linear(hidden[-1], CLASSES, bias=bias))


def stage(inputs: int, outputs: int, kernel: int, padding: int) -> list[nn.Module]:
    convolution = nn.Conv2d(inputs, outputs, kernel, padding=padding, bias=False)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU(), nn.AvgPool2d(2)]


def head(inputs: int, hidden: int, dropout: float) -> list[nn.Module]:
    return [
        *(nn.Flatten(), nn.Dropout(dropout / 2)),
        *(nn.Linear(inputs, hidden), nn.ReLU(), nn.Dropout(dropout)),
        nn.Linear(hidden, CLASSES),
    ]


def mnist2() -> nn.Module:
    return nn.Sequential(*stage(1, 32, 5, 0), *stage(32, 64, 5, 0), *head(64 * 4 * 4, 2048, 0.4))


def cifar10() -> nn.Module:
    stages = [*stage(3, 64, 3, 1), *stage(64, 128, 3, 1), *stage(128, 256, 3, 0)]
    return nn.Sequential(*stages, *head(256 * 3 * 3, 1024, 0.2))


def all_cnn_c() -> nn.Module:
    """From Springenberg and others, "Striving for Simplicity: The All Convolutional Net".

    Batch normalisation, which conversion folds into the weights, lets it train in a few epochs.
    """
    # Outputs, kernel, stride and padding.
    shapes = [(96, 3, 1, 1), (96, 3, 1, 1), (96, 3, 2, 1), (192, 3, 1, 1), (192, 3, 1, 1)]
    shapes += [(192, 3, 2, 1), (192, 3, 1, 0), (192, 1, 1, 0)]
    layers: list[nn.Module] = []
    inputs = 3
    for outputs, kernel, stride, padding in shapes:
        convolution = nn.Conv2d(inputs, outputs, kernel, stride, padding, bias=False)
        layers += [convolution, nn.BatchNorm2d(outputs), nn.ReLU()]
        inputs = outputs
    return nn.Sequential(*layers, nn.Conv2d(inputs, CLASSES, 1), nn.AvgPool2d(6), nn.Flatten())


def warp(images: torch.Tensor) -> torch.Tensor:
    """Turn, stretch, shear and move each image by a little."""
    reach = torch.tensor([[0.12, 0.18, 0.12], [0.18, 0.12, 0.12]])
    matrices = torch.eye(2, 3) + reach * (2 * torch.rand(len(images), 2, 3) - 1)
    grid = functional.affine_grid(matrices, list(images.shape), align_corners=False)
    return functional.grid_sample(images, grid, align_corners=False)


def shift_and_mirror(images: torch.Tensor) -> torch.Tensor:
    """Move the batch by up to three pixels, and mirror half of it."""
    top, left = torch.randint(0, 7, (2,)).tolist()
    height, width = images.shape[2:]
    padded = functional.pad(images, (3, 3, 3, 3), mode="reflect")
    moved = padded[:, :, top : top + height, left : left + width]
    half = len(images) // 2
    return torch.cat([moved[:half].flip(3), moved[half:]])


@dataclass(frozen=True)
class Recipe:
    build: Callable[[], nn.Module]
    epochs: int
    dataset: str = "mnist"
    augment: Callable[[torch.Tensor], torch.Tensor] = warp
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    batch: int = 256
    learning_rate: float = 2e-3
    weight_decay: float = 0.05


RECIPES = {
    "mnist1": Recipe(partial(perceptron, 1200, 1200, dropout=0.2), epochs=20),
    "mnist-demo": Recipe(partial(perceptron, 256, 128, dropout=0.1), epochs=15, learning_rate=4e-3),
    "mnist2": Recipe(mnist2, epochs=6, batch=128),
    "mnist-ttfs": Recipe(partial(perceptron, 300, 300, dropout=0.1), epochs=20, learning_rate=4e-3),
    "mnist-leaky": Recipe(partial(perceptron, 1024, 1024, dropout=0.2, bias=False), epochs=12),
    "cifar10": Recipe(
        cifar10,
        epochs=12,
        dataset="cifar10",
        augment=shift_and_mirror,
        mean=CIFAR_MEAN,
        std=CIFAR_STD,
        batch=128,
        learning_rate=3e-3,
    ),
}
# For the papers' experiments alone: these do not ship in the package.
LARGE_RECIPES = {"all-cnn-c": replace(RECIPES["cifar10"], build=all_cnn_c, epochs=6, batch=64)}
