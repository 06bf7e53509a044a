"""Train the float networks behind the zoo, and export each as ONNX.

    python -m scripts.training.train mnist1 cifar10 --output build/ann

Progress is measured on 5,000 images held out of the training set; the test set is never read.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import torch
from torch import nn
from torch.nn import functional

from scripts.training.data import Split, Splits, add_data_argument, load_splits
from scripts.training.recipes import LARGE_RECIPES, RECIPES, Recipe


def standardise(images: torch.Tensor, recipe: Recipe) -> torch.Tensor:
    mean, std = (torch.tensor(values).view(-1, 1, 1) for values in (recipe.mean, recipe.std))
    return ((images - mean) / std).contiguous(memory_format=torch.channels_last)


def accuracy(network: nn.Module, split: Split, recipe: Recipe) -> float:
    network.eval()
    with torch.no_grad():
        batches = torch.tensor(split.images).split(250)
        scores = torch.cat([network(standardise(batch / 255, recipe)) for batch in batches])
    return float((scores.argmax(1) == torch.tensor(split.labels)).float().mean())


def has_bfloat16() -> bool:
    """Without such instructions PyTorch imitates them, far more slowly than it runs float32."""
    return any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)


def train(recipe: Recipe, splits: Splits, *, seed: int, bfloat16: bool) -> nn.Module:
    torch.manual_seed(seed)
    network = recipe.build()
    network.to(memory_format=torch.channels_last)
    images, labels = torch.tensor(splits.train.images), torch.tensor(splits.train.labels)
    batches = len(images) // recipe.batch
    optimiser = torch.optim.AdamW(
        network.parameters(), weight_decay=recipe.weight_decay, fused=True
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, recipe.learning_rate, total_steps=recipe.epochs * batches, pct_start=0.2
    )
    for epoch in range(1, recipe.epochs + 1):
        network.train()
        for chosen in torch.randperm(len(images)).split(recipe.batch)[:batches]:
            inputs = standardise(recipe.augment(images[chosen] / 255), recipe)
            with torch.autocast("cpu", dtype=torch.bfloat16, enabled=bfloat16):
                scores = network(inputs)
            loss = functional.cross_entropy(scores.float(), labels[chosen])
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
            schedule.step()
        if epoch % max(1, recipe.epochs // 5) == 0 or epoch == recipe.epochs:
            held_out = accuracy(network, splits.held_out, recipe)
            print(f"  epoch {epoch}: {held_out:.2%} on held-out images", flush=True)
    return network.eval()


def export(network: nn.Module, shape: tuple[int, ...], path: Path) -> None:
    network.to(memory_format=torch.contiguous_format)
    with warnings.catch_warnings():
        # The TorchScript exporter is deprecated, but needs no further package.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            network,
            (torch.zeros(1, *shape),),
            str(path),
            input_names=["image"],
            output_names=["scores"],
            dynamic_axes={"image": {0: "batch"}, "scores": {0: "batch"}},
            opset_version=17,
            dynamo=False,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    recipes = RECIPES | LARGE_RECIPES
    parser.add_argument("names", nargs="+", choices=recipes, metavar="NAME", help="%(choices)s")
    parser.add_argument("--output", type=Path, required=True, help="folder for NAME.onnx")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--float32", action="store_true", help="even on a CPU that has bfloat16")
    add_data_argument(parser)
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    torch.set_flush_denormal(True)  # Adam's moments for dead units would slow every step.
    bfloat16 = has_bfloat16() and not args.float32
    for name in args.names:
        recipe, start = recipes[name], time.process_time()
        print(f"{name}, in {'bfloat16' if bfloat16 else 'float32'}", flush=True)
        splits = load_splits(args.data, recipe.dataset)
        network = train(recipe, splits, seed=args.seed, bfloat16=bfloat16)
        export(network, splits.train.images.shape[1:], args.output / f"{name}.onnx")
        print(f"  {time.process_time() - start:.0f} s of CPU time", flush=True)


if __name__ == "__main__":
    main()
