"""The frameworks, and a comparison of a converted module with its own output."""

import warnings

import numpy as np
import pytest

import pynq_snn

torch = pytest.importorskip("torch")
snn = pytest.importorskip("snntorch")
sinabs = pytest.importorskip("sinabs")
norse = pytest.importorskip("norse.torch")
jelly = pytest.importorskip("spikingjelly.activation_based.neuron")
jelly_layer = pytest.importorskip("spikingjelly.activation_based.layer")
jelly_functional = pytest.importorskip("spikingjelly.activation_based.functional")
nn, F = torch.nn, torch.nn.functional


class Custom(nn.Module):
    """A module with these parts, whose forward() is `function(self, x)`."""

    def __init__(self, function, **parts):
        super().__init__()
        self.function = function
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, x):
        return self.function(self, x)


def converted(module, data, **options):
    """The network, and what was announced."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", pynq_snn.SnnWarning)
        network = pynq_snn.convert(module, calibration=data, **options)
    return network, " ".join(str(each.message) for each in said)


def output_of(network, data):
    result = network.run(data)
    return result.values if result.has_values else result.scores


def assert_close(network, data, expected, tolerance=0.025):
    """The tolerance is about one moved spike, in these small networks."""
    expected = np.asarray(expected.detach(), np.float64)
    assert expected.std(axis=0).any(), "the samples must differ in their output"
    error = np.abs(output_of(network, data) - expected).sum() / np.abs(expected).sum()
    assert error <= tolerance, f"off by {error:.2%}"


def stepped(module, series):
    """The results of one call for each step of (samples, steps, ...), stacked steps first."""
    return torch.stack([module(step) for step in series.unbind(1)])
