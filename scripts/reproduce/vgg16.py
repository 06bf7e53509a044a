"""VGG16, from Simonyan and Zisserman, "Very Deep Convolutional Networks for Large-Scale Image
Recognition"."""

from collections import OrderedDict

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import nn

WEIGHTS = "timm/vgg16.tv_in1k"

# The channels of each stage, and its convolutions.
_STAGES = ((64, 2), (128, 2), (256, 3), (512, 3), (512, 3))
_HIDDEN, _CLASSES = 4096, 1000


class NoWeightsError(Exception):
    pass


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


def pretrained() -> nn.Module:
    try:
        weights = load_file(hf_hub_download(WEIGHTS, "model.safetensors"))
    except OSError as error:
        raise NoWeightsError(f"{WEIGHTS} could not be downloaded ({error})") from error
    # timm keeps the two hidden dense layers as convolutions, of 7 x 7 and 1 x 1.
    for name in ("pre_logits.fc1.weight", "pre_logits.fc2.weight"):
        weights[name] = weights[name].flatten(1)
    network = untrained()
    network.load_state_dict(weights)
    return network
