"""VGG16, from Simonyan and Zisserman, "Very Deep Convolutional Networks for Large-Scale Image
Recognition"."""

from collections import OrderedDict

import torch
from torch import nn

WEIGHTS = "timm/vgg16.tv_in1k"

# The channels of each stage, and its convolutions.
_STAGES = ((64, 2), (128, 2), (256, 3), (512, 3), (512, 3))
_HIDDEN, _CLASSES = 4096, 1000


def untrained() -> nn.Module:
    """With random weights that keep the activations' size from layer to layer."""
    torch.manual_seed(0)
    features: list[nn.Module] = []
    inputs = 3
    for channels, convolutions in _STAGES:
        for _ in range(convolutions):
            features += [nn.Conv2d(inputs, channels, 3, padding=1), nn.ReLU()]
            inputs = channels
        features.append(nn.MaxPool2d(2))
    hidden = OrderedDict(
        flat=nn.Flatten(),
        fc1=nn.Linear(inputs * 7 * 7, _HIDDEN),
        act1=nn.ReLU(),
        fc2=nn.Linear(_HIDDEN, _HIDDEN),
        act2=nn.ReLU(),
    )
    # The parts have the names that the weights file gives them.
    network = nn.Sequential(
        OrderedDict(
            features=nn.Sequential(*features),
            pre_logits=nn.Sequential(hidden),
            head=nn.Sequential(OrderedDict(fc=nn.Linear(_HIDDEN, _CLASSES))),
        )
    )
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.kaiming_normal_(layer.weight)
    return network.eval()


def with_weights(weights: dict[str, torch.Tensor]) -> nn.Module:
    """timm keeps the two hidden dense layers as convolutions, of 7 x 7 and 1 x 1."""
    network = untrained()
    network.load_state_dict(
        {
            name: values.flatten(1) if name.startswith("pre_logits") and values.ndim > 1 else values
            for name, values in weights.items()
        }
    )
    return network
