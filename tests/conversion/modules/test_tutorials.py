"""The frameworks' tutorial networks, briefly trained, convert in one call."""

import numpy as np
import pytest

import pynq_snn
from tests.conversion.modules.helpers import (
    Custom,
    F,
    converted,
    jelly,
    jelly_functional,
    jelly_layer,
    nn,
    norse,
    sinabs,
    snn,
    torch,
)

pytestmark = pytest.mark.slow

IMAGES, LABELS = pynq_snn.mnist_sample()
X, Y = torch.tensor(IMAGES)[:, None] / 255, torch.tensor(LABELS).long()
TRAINING, STEPS = 800, 12


def own_loop(hidden, outputs=10, **last):
    def forward(self, x):
        state, mem, spikes, potentials = self.lif1.reset_mem(), self.lif2.init_leaky(), [], []
        for _ in range(STEPS):
            if isinstance(state, tuple):
                spk, _ = state = self.lif1(self.fc1(x.flatten(1)), *state)
            else:
                spk, state = self.lif1(self.fc1(x.flatten(1)), state)
            spk, mem = self.lif2(self.fc2(spk), mem)
            spikes.append(spk)
            potentials.append(mem)
        return torch.stack(spikes), torch.stack(potentials)

    lif2 = snn.Leaky(beta=0.95, **last)
    return Custom(
        forward, fc1=nn.Linear(784, 128), lif1=hidden, fc2=nn.Linear(128, outputs), lif2=lif2
    )


def snntorch_5():
    net = own_loop(snn.Leaky(beta=0.95))
    return net, lambda x: net(x)[0].sum(0), {}


def snntorch_recurrent():
    net = own_loop(snn.RLeaky(beta=0.9, linear_features=128, learn_beta=True))
    return net, lambda x: net(x)[0].sum(0), {}


def snntorch_population():
    net = own_loop(snn.Leaky(beta=0.9), outputs=100)
    return net, lambda x: net(x)[0].sum(0).view(-1, 10, 10).sum(2) / 10, {"vote": 10}


def snntorch_regression():
    hidden = snn.Leaky(
        torch.rand(128), torch.rand(128) + 0.5, learn_beta=True, learn_threshold=True
    )
    net = own_loop(hidden, reset_mechanism="none")
    return net, lambda x: net(x)[1][-1], {}


def snntorch_6():
    def lif(**options):
        return snn.Leaky(beta=0.5, init_hidden=True, **options)

    net = nn.Sequential(
        *(nn.Conv2d(1, 12, 5), nn.MaxPool2d(2), lif()),
        *(nn.Conv2d(12, 32, 5), nn.MaxPool2d(2), lif()),
        *(nn.Flatten(), nn.Linear(32 * 16, 10), lif(output=True)),
    )

    def scores(x):
        for each in net[2], net[5], net[8]:
            each.reset_mem()
        return sum(net(x)[0] for _ in range(STEPS))

    return net, scores, {"steps": STEPS}


def multi_step(net):
    jelly_functional.set_step_mode(net, "m")

    def scores(x):
        jelly_functional.reset_net(net)
        return net(x.repeat(4, 1, 1, 1, 1)).mean(0) * 8

    return net, scores, {"steps": 4}


def spikingjelly_voting():
    def block(sources):
        conv = jelly_layer.Conv2d(sources, 8, 3, padding=1, bias=False)
        return conv, jelly_layer.BatchNorm2d(8), jelly.IFNode(), jelly_layer.MaxPool2d(2, 2)

    head = jelly_layer.Flatten(), jelly_layer.Dropout(0.2), jelly_layer.Linear(8 * 49, 100)
    vote = jelly.LIFNode(decay_input=False), jelly_layer.VotingLayer(10)
    return multi_step(nn.Sequential(*block(1), *block(8), *head, *vote))


def sew_resnet():
    def unit(sources, targets, kernel=3, stride=1):
        conv = jelly_layer.Conv2d(sources, targets, kernel, stride, kernel // 2, bias=False)
        return nn.Sequential(conv, jelly_layer.BatchNorm2d(targets), jelly.IFNode())

    def block(sources, targets, stride=1):
        body = nn.Sequential(unit(sources, targets, 3, stride), unit(targets, targets))
        skip = nn.Identity() if stride == 1 else unit(sources, targets, 1, stride)
        return Custom(lambda self, x: self.body(x) + self.skip(x), body=body, skip=skip)

    return multi_step(
        nn.Sequential(
            unit(1, 8, 5, 2),
            *(jelly_layer.MaxPool2d(3, 2, 1), block(8, 8), block(8, 16, 2)),
            *(jelly_layer.AdaptiveAvgPool2d(2), jelly_layer.Flatten(), jelly_layer.Linear(64, 10)),
        )
    )


def norse_recurrent():
    def forward(self, x):
        hidden, out, voltages = None, None, []
        for z in self.encoder(x.view(-1, 784) * 5):
            z, hidden = self.l1(z, hidden)
            v, out = self.out(self.fc_out(z), out)
            voltages += [v]
        return F.log_softmax(torch.max(torch.stack(voltages), 0)[0], dim=1)

    net = Custom(
        forward,
        encoder=norse.ConstantCurrentLIFEncoder(STEPS),
        l1=norse.LIFRecurrentCell(784, 64, p=norse.LIFParameters(v_th=torch.as_tensor(0.5))),
        fc_out=nn.Linear(64, 10, bias=False),
        out=norse.LICell(),
    )
    return net, net, {}


def train(net, scores, batches=35):
    optimiser = torch.optim.Adam(net.parameters(), 5e-3)
    for batch in torch.arange(batches * 32).view(-1, 32) % TRAINING:
        optimiser.zero_grad()
        F.cross_entropy(scores(X[batch]), Y[batch]).backward()
        optimiser.step()


def check(network, scores):
    expected = scores.detach().numpy()
    assert np.mean(expected.argmax(1) == LABELS[TRAINING:]) > 0.4, "it must have learnt"
    predictions = network.run(IMAGES[TRAINING:]).predictions
    # Where classes tie, float32 may favour either.
    assert np.isclose(expected[range(len(expected)), predictions], expected.max(1)).mean() >= 0.99
    cpu, emulator = (network.run(IMAGES[:2], backend=each) for each in ("cpu", "emulator"))
    assert cpu.digest == emulator.digest


@pytest.mark.parametrize(
    "build",
    [
        snntorch_5,
        snntorch_6,
        snntorch_recurrent,
        snntorch_population,
        snntorch_regression,
        spikingjelly_voting,
        sew_resnet,
        norse_recurrent,
    ],
)
def test_a_tutorial_network(build):
    torch.manual_seed(0)
    net, scores, options = build()
    train(net, scores)
    network, _ = converted(net, IMAGES[:32], **options)
    assert net.training and "its class for" in network.notes["agreement"]
    with torch.no_grad():
        net.eval()
        check(network, scores(X[TRAINING:]))


def test_sinabs_from_model():
    torch.manual_seed(0)
    ann = nn.Sequential(
        *(nn.Conv2d(1, 8, 5), nn.ReLU(), nn.AvgPool2d(2)),
        *(nn.Conv2d(8, 16, 5), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Linear(256, 10)),
    )
    train(ann, ann)
    net = sinabs.from_model(ann, (1, 28, 28), add_spiking_output=True, num_timesteps=STEPS)
    network, _ = converted(net, IMAGES[:32])
    with torch.no_grad():
        net.reset_states()
        spikes = net(X[TRAINING:].repeat_interleave(STEPS, 0))
        check(network, spikes.unflatten(0, (-1, STEPS)).sum(1))


def test_the_dvs_gesture_network_converts_and_maps():
    models = pytest.importorskip("spikingjelly.activation_based.model.parametric_lif_net")
    torch.manual_seed(0)
    net = models.DVSGestureNet(channels=8, spiking_neuron=jelly.LIFNode, v_threshold=0.1)
    jelly_functional.set_step_mode(net, "m")
    for weights in (each for each in net.parameters() if each.ndim > 1):
        weights.data *= 2
    frames = torch.poisson(torch.full((2, 4, 2, 128, 128), 0.1))
    network, _ = converted(net, frames)
    cpu, emulator = (network.run(frames[:1], backend=each) for each in ("cpu", "emulator"))
    assert cpu.scores.shape == (1, 11) and cpu.scores.any() and cpu.digest == emulator.digest
