"""Which parts of a module are a framework's neurons. This imports no framework, nor PyTorch."""

from __future__ import annotations

from typing import Any

# The packages that hold each framework's neurons.
_PACKAGES = {
    "snnTorch": "snntorch._neurons",
    "SpikingJelly": "spikingjelly.activation_based.neuron",
    "Sinabs": "sinabs.layers.stateful_layer",
    "Norse": "norse.torch.module",
}
# These are plain tensor operations, which are recorded like any others.
_NOT_NEURONS = ("RecurrentOneToOne", "NonSpikingBaseNode")


def is_spiking_module(model: Any) -> bool:
    return "Module" in ancestors(model, "torch.nn") and any(map(framework_of, model.modules()))


def framework_of(module: Any) -> str | None:
    """The framework whose neuron this is, if it is one."""
    for framework, package in _PACKAGES.items():
        names = ancestors(module, package)
        has_state = framework != "Norse" or hasattr(module, "p")
        if names and has_state and not set(names).intersection(_NOT_NEURONS):
            return framework
    return None


def ancestors(value: object, package: str) -> list[str]:
    """The names of the value's classes that come from this package, nearest first."""
    classes = type(value).__mro__
    return [each.__name__ for each in classes if f"{each.__module__}.".startswith(f"{package}.")]
