"""The many ways to write a spiking module. Each is compared with the module, called by hand."""

import numpy as np
import pytest

import pynq_snn
from tests.conversion.modules.helpers import (
    Custom,
    assert_close,
    converted,
    jelly,
    jelly_functional,
    jelly_layer,
    nn,
    norse,
    sinabs,
    snn,
    stepped,
    torch,
)

RANDOM = torch.Generator().manual_seed(0)
SERIES = (torch.rand(6, 10, 12, generator=RANDOM) < 0.4).float()
MAPS = (torch.rand(6, 6, 2, 9, 9, generator=RANDOM) < 0.3).float()
VECTORS = torch.randn(6, 12, generator=RANDOM)
sl = sinabs.layers


@pytest.fixture(autouse=True)
def _seeded_and_without_gradients():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def strong(layer, gain=3.0):
    layer.weight.data = layer.weight.data * gain + 0.02
    return layer


def fc(sources=12, targets=16, gain=3.0):
    return strong(nn.Linear(sources, targets), gain)


def leaky(**options):
    return snn.Leaky(**{"beta": 0.8, "init_hidden": True} | options)


class OwnCharge(jelly.SimpleBaseNode):
    def neuronal_charge(self, x):
        self.v = 0.7 * self.v + 0.9 * x + 0.05


def hidden(kind, **options):
    return getattr(snn, kind)(beta=0.8, init_hidden=True, **options)


SINGLE_STEP = {
    "Leaky zero": lambda: leaky(reset_mechanism="zero"),
    "Leaky at once": lambda: leaky(threshold=0.3, reset_delay=False),
    "Leaky graded": lambda: leaky(graded_spikes_factor=0.5),
    "Lapicque": lambda: snn.Lapicque(R=4.0, C=1.0, init_hidden=True, reset_mechanism="zero"),
    "Synaptic": lambda: hidden("Synaptic", alpha=0.5),
    "Synaptic zero": lambda: hidden("Synaptic", alpha=0.5, reset_mechanism="zero"),
    "RLeaky one to one": lambda: hidden("RLeaky", all_to_all=False, V=0.4),
    "RSynaptic": lambda: hidden("RSynaptic", alpha=0.4, linear_features=16),
    "IFNode soft": lambda: jelly.IFNode(v_reset=None),
    "LIFNode at rest": lambda: jelly.LIFNode(v_threshold=0.4, v_reset=-0.3),
    "ParametricLIFNode": lambda: jelly.ParametricLIFNode(init_tau=1.5, v_threshold=0.5),
    "CUBALIFNode": lambda: jelly.CUBALIFNode(),
    "HalfThresholdIFNode": lambda: jelly.HalfThresholdIFNode(),
    "own charge": OwnCharge,
}


@pytest.mark.slow
@pytest.mark.parametrize("neuron", SINGLE_STEP)
def test_neurons_that_are_called_for_each_step(neuron):
    net = nn.Sequential(fc(), SINGLE_STEP[neuron](), fc(16, 4))
    network, _ = converted(net, SERIES)
    assert_close(network, SERIES, stepped(net, SERIES).sum(0))


SAMPLES_FIRST = {
    "IAF": lambda: sl.IAF(min_v_mem=-0.5),
    "single spike": lambda: sl.IAF(
        spike_fn=sinabs.activation.SingleSpike, reset_fn=sinabs.activation.MembraneReset()
    ),
    "two spikes": lambda: sl.IAF(torch.tensor(0.3), spike_fn=sinabs.activation.MaxSpike(2)),
    "LIF with a synapse": lambda: sl.LIF(tau_mem=3.0, tau_syn=2.0),
    "recurrent": lambda: sl.LIFRecurrent(5.0, nn.Linear(16, 16), norm_input=False),
}


@pytest.mark.parametrize("neuron", SAMPLES_FIRST)
def test_sinabs_neurons(neuron):
    net = nn.Sequential(fc(), SAMPLES_FIRST[neuron](), fc(16, 4), sl.ExpLeak(4.0))
    network, said = converted(net, SERIES)
    assert 'assumed readout="last"' in said
    assert_close(network, SERIES, net(SERIES)[:, -1])


def test_sinabs_with_a_fixed_batch_and_sum_pooling():
    net = nn.Sequential(
        *(strong(nn.Conv2d(2, 4, 2)), sl.IAFSqueeze(batch_size=3), sl.SumPool2d(2)),
        *(nn.Conv2d(4, 4, 3, padding=1), sl.IAFSqueeze(batch_size=3), nn.Flatten()),
    )
    network, _ = converted(net, MAPS)
    assert_close(network, MAPS[:3], net(MAPS[:3].flatten(0, 1)).unflatten(0, (3, -1)).sum(1))


@pytest.mark.parametrize("cell", ["LIFCell", "LIFBoxCell", "IAFCell"])
def test_norse_cells_that_return_their_state(cell):
    net = norse.SequentialState(fc(gain=9), getattr(norse, cell)(), norse.LILinearCell(16, 4))
    network, said = converted(net, SERIES)
    state, voltages = None, []
    for step in SERIES.unbind(1):
        v, state = net(step, state)
        voltages.append(v)
    assert 'assumed readout="max"' in said
    assert_close(network, SERIES, torch.stack(voltages).amax(0))
    assert_close(converted(net, SERIES, readout="sum")[0], SERIES, sum(voltages))


def test_norse_sequences():
    net = norse.SequentialState(norse.LIFRecurrent(12, 16), norse.Lift(fc(16, 4)), norse.LI())
    network, _ = converted(net, SERIES, readout="last")
    assert_close(network, SERIES, net(SERIES.transpose(0, 1))[0][-1])


def test_snntorch_on_whole_sequences():
    net = snn.LeakyParallel(12, 16, beta=0.8)
    steps_first = SERIES.transpose(0, 1)
    assert_close(converted(net, steps_first, time_first=True)[0], SERIES, net(steps_first).sum(0))


def spikes_of(self, x):
    """Steps first, from held input."""
    mem, spikes = self.lif.init_leaky(), []
    for _ in range(8):
        spike, mem = self.lif(self.fc1(x), mem)
        spikes.append(spike)
    return torch.stack(spikes)


def added_in_place(self, x):
    total = torch.zeros(len(x), 4)
    for spike in spikes_of(self, x):
        total += self.fc2(spike)
    return total / 8


def written_into_a_buffer(self, x):
    record = torch.zeros(len(x), 4, 8)
    for step, spike in enumerate(spikes_of(self, x)):
        record[:, :, step] = self.fc2(spike)
    return record.sum(-1)


def leaky_by_hand(self, x):
    v, peak = 0, torch.full((len(x), 4), -torch.inf)
    for spike in spikes_of(self, x):
        v = v + (self.fc2(spike) - v) / 3
        peak = torch.maximum(peak, v)
    return peak


def one_neuron_twice_with_feedback(self, x):
    mem1, mem2, spike, total = (
        self.lif.init_leaky(),
        torch.zeros(len(x), 4),
        x.new_zeros(len(x), 16),
        0,
    )
    for _ in range(8):
        spike, mem1 = self.lif(self.fc1(x) + self.back(spike), mem1)
        out, mem2 = self.lif(self.fc2(spike), mem2)
        total = total + out
    return total


def from_a_given_state(self, x):
    mem, total = torch.full((len(x), 16), 0.9), 0
    for _ in range(8):
        spike, mem = self.lif(self.fc1(x), mem)
        total = total + spike
    return total


def summed_membrane(self, x):
    mem, potentials = self.lif.init_leaky(), []
    for _ in range(8):
        _, mem = self.lif(self.fc1(x), mem)
        potentials.append(mem)
    return torch.stack(potentials, 1).sum(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "forward",
    [
        added_in_place,
        written_into_a_buffer,
        leaky_by_hand,
        one_neuron_twice_with_feedback,
        from_a_given_state,
        summed_membrane,
        lambda self, x: self.fc2(spikes_of(self, x).mean(0)),
        lambda self, x: spikes_of(self, x).sum(0).view(-1, 4, 4).mean(2),
        lambda self, x: self.fc2(spikes_of(self, x))[-1],
        lambda self, x: self.fc2(spikes_of(self, x))[3:].sum(0),
        lambda self, x: torch.einsum("tbi,oi->bo", spikes_of(self, x), self.fc2.weight),
        lambda self, x: torch.cat([spikes_of(self, x)[..., 9:], spikes_of(self, -x)], 2).sum(0),
    ],
)
def test_a_loop_of_its_own(forward):
    net = Custom(forward, fc1=fc(), lif=snn.Leaky(0.8), fc2=fc(16, 4), back=fc(16, 16, 1))
    network, _ = converted(net, VECTORS)
    assert network.settings.steps == 8
    assert_close(network, VECTORS, net(VECTORS))


def test_a_sum_that_leaves_out_the_first_steps_is_announced():
    parts = nn.Sequential(fc(), jelly.LIFNode())
    net = Custom(lambda self, x: stepped(self.parts, x)[3:].sum(0), parts=parts)
    network, said = converted(net, SERIES)
    assert "reads its last 7," in said
    assert_close(network, SERIES, net(SERIES))


def test_a_mean_over_a_long_series():
    series = SERIES.repeat(1, 5, 1)
    parts = {"fc1": fc(), "lif": jelly.LIFNode(step_mode="m"), "fc2": fc(16, 4)}
    net = Custom(lambda self, x: self.fc2(self.lif(self.fc1(x.transpose(0, 1))).mean(0)), **parts)
    assert_close(converted(net, series)[0], series, net(series))


def test_a_batch_size_in_a_variable_and_steps_as_an_argument():
    batch_size = 3

    class Net(nn.Module):
        def __init__(self):
            super().__init__()
            self.fc, self.lif = fc(), snn.Leaky(0.8)

        def forward(self, x, num_steps):
            self.lif.reset_mem()
            return [self.lif(self.fc(x.view(batch_size, -1)))[0] for _ in range(num_steps)]

    net = Net()
    assert_close(converted(net, VECTORS, steps=7)[0], VECTORS[:3], sum(net(VECTORS[:3], 7)))


def test_a_forward_that_resets_its_neurons_in_every_step():
    net = Custom(
        lambda self, x: self.lif(self.fc(x), self.lif.init_leaky())[0], fc=fc(), lif=snn.Leaky(0.8)
    )
    network, said = converted(net, SERIES)
    assert "starts 'lif' from rest in every step" in said
    assert_close(network, SERIES, stepped(net, SERIES).sum(0))


def test_the_output_among_several_results():
    def forward(self, x):
        hidden = self.lif1(self.fc1(x))
        return {"hidden": hidden, "rate": hidden.mean(), "out": self.lif2(self.fc2(hidden))}

    net = Custom(forward, fc1=fc(), lif1=leaky(), fc2=fc(16, 4), lif2=leaky())
    network, said = converted(net, SERIES)
    assert network.graph.output.name == "lif2" and "took result out" in said
    assert converted(net, SERIES, model_output="hidden")[0].graph.output.name == "lif1"


def test_a_membrane_with_an_unreachable_threshold():
    net = nn.Sequential(fc(), leaky(), fc(16, 4), leaky(threshold=1e9, output=True))
    network, _ = converted(net, SERIES)
    assert_close(network, SERIES, [net(step)[1] for step in SERIES.unbind(1)][-1])


def conv(sources=2, gain=3.0, **options):
    return strong(nn.Conv2d(sources, 4, 3, **{"padding": 1} | options), gain)


def normalisation():
    layer = nn.BatchNorm2d(4)
    layer.running_mean.normal_(0, 0.2), layer.running_var.uniform_(0.5, 2), layer.weight.normal_()
    return layer


def branches(join):
    def forward(self, x):
        first = self.lif1(self.conv1(x))
        return join(first, self.lif2(self.conv2(first)))

    return Custom(forward, conv1=conv(), lif1=jelly.IFNode(), conv2=conv(4), lif2=jelly.IFNode())


def then(function):
    return Custom(lambda _, x: function(x))


MAP_LAYERS = {
    "max of currents": lambda: [conv(), normalisation(), nn.MaxPool2d(2), leaky()],
    "padded max of currents": lambda: [conv(), nn.MaxPool2d(3, 2, 1), leaky(threshold=2.0)],
    "max of spikes": lambda: [conv(), leaky(), nn.MaxPool2d(2, ceil_mode=True)],
    "max of the input": lambda: [nn.MaxPool2d(2), conv(), leaky()],
    "max of sums": lambda: [branches(torch.add), nn.MaxPool2d(2)],
    "global max": lambda: [conv(gain=1), leaky(), then(lambda x: x.amax((2, 3)))],
    "uneven average": lambda: [conv(), leaky(), nn.AvgPool2d(3, 2, 1, count_include_pad=False)],
    "global average": lambda: [conv(), leaky(), nn.AdaptiveAvgPool2d(1), nn.Dropout()],
    "ReLU": lambda: [conv(), nn.ReLU(inplace=True), conv(4, gain=1), leaky()],
    "clamped": lambda: [conv(), nn.Hardtanh(-0.5, 0.8), leaky()],
    "AND": lambda: [branches(torch.mul), conv(4), leaky()],
    "IAND": lambda: [branches(lambda a, b: a * (1.0 - b)), conv(4), leaky()],
    "joined channels": lambda: [branches(lambda *x: torch.cat(x, 1)), conv(8), leaky()],
    "padded and cropped": lambda: [nn.ZeroPad2d((1, 0, 2, -1)), conv(padding=0), leaky()],
    "channels last": lambda: [conv(), leaky(), then(lambda x: x.permute(0, 2, 3, 1))],
    "one dimension": lambda: [
        *(nn.Flatten(1, 2), strong(nn.Conv1d(18, 4, 3, padding="same")), leaky(), nn.MaxPool1d(2))
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("layers", MAP_LAYERS)
def test_layers_between_neurons(layers):
    def build(size):
        torch.manual_seed(0)
        return nn.Sequential(*MAP_LAYERS[layers](), nn.Flatten(), nn.Linear(size, 5)).eval()

    net = build(build(1)[:-1](MAPS[:, 0]).shape[1])
    network, _ = converted(net, MAPS)
    assert_close(network, MAPS.reshape(6, 6, *network.graph.input.shape), stepped(net, MAPS).sum(0))
    # Kernels stay shared.
    assert all(p.weights.size < 2000 for p in network.graph.projections)


def test_the_module_and_the_random_numbers_are_left_alone():
    net = nn.Sequential(fc(), jelly_layer.Dropout(), jelly.LIFNode())
    with torch.enable_grad():
        net(VECTORS)
    potential, random = net[2].v, torch.get_rng_state()
    converted(net, SERIES)
    assert net.training and net[2].v is potential and (torch.get_rng_state() == random).all()


@pytest.mark.parametrize("encoding", [None, "bernoulli"])
def test_images_and_a_loader(encoding):
    images = pynq_snn.mnist_sample()[0][:8]
    net = nn.Sequential(nn.Flatten(), fc(784, 10, 1), jelly.LIFNode())
    options = {"mean": 0.1, "std": 0.5} if encoding is None else {"encoding": encoding}
    loader = torch.utils.data.DataLoader([(image, 0) for image in images], batch_size=4)
    network, _ = converted(net, loader, steps=6, **options)
    series = ((torch.tensor(images) / 255 - 0.1) / 0.5)[:, None].expand(-1, 6, -1, -1)
    if encoding:
        series = torch.tensor(network.run(images, record_spikes="input").spikes["input"]).float()
    assert_close(network, images, stepped(net, series).sum(0))


def test_normalised_images_are_exact():
    mean, std = torch.tensor([[0.1, 0.5, 0.4], [0.3, 0.2, 1.0]]).view(2, 3, 1, 1)
    images = (torch.randint(256, (8, 3, 16, 16)) / 255 - mean) / std
    net = nn.Sequential(conv(3), jelly.LIFNode(), nn.AvgPool2d(8), nn.Flatten())
    network, _ = converted(net, images, steps=6)
    assert network.graph.input.full_scale == 255
    series = images[:, None].expand(-1, 6, -1, -1, -1)
    assert converted(net, series)[0].run(series).digest == network.run(images).digest
    assert_close(network, images, sum(net(images) for _ in range(6)), tolerance=0.002)


def test_event_recordings():
    events = [np.rec.fromarrays(np.nonzero(each.numpy()), names="t,p,y,x") for each in MAPS]
    recordings = pynq_snn.bin_events(events, (2, 9, 9), bin_us=1)
    net = nn.Sequential(strong(jelly_layer.Conv2d(2, 3, 3)), jelly.LIFNode(), jelly_layer.Flatten())
    jelly_functional.set_step_mode(net, "m")
    assert_close(converted(net, recordings)[0], recordings, net(MAPS.transpose(0, 1)).sum(0))


def test_assumed_steps_are_announced():
    network, said = converted(nn.Sequential(fc(), leaky()), VECTORS, dialect="snntorch")
    assert network.settings.steps == 32 and "assumed steps=32" in said and "not needed" in said


def test_spikingjelly_containers_with_a_state_left_by_training():
    recurrent = jelly_layer.LinearRecurrentContainer(jelly.LIFNode(v_threshold=0.2), 16, 16)
    net = nn.Sequential(fc(), recurrent, fc(16, 4))
    expected = stepped(net, SERIES).sum(0)
    assert_close(converted(net, SERIES)[0], SERIES, expected)


def test_narrow_weights_are_reported_and_not_refused():
    net = nn.Sequential(fc(), leaky(), fc(16, 4), leaky())
    assert "only roughly" in converted(net, SERIES, weight_bits=2)[1]


class Adaptive(snn.Leaky):
    def fire(self, mem):
        spikes = (mem > self.threshold + getattr(self, "raised", 0)).float()
        self.raised = 0.9 * getattr(self, "raised", 0) + 0.3 * spikes
        return spikes


def with_a_branch(self, x):
    return self.lif(self.fc(x if len(x) == 2 else -x))


def with_weights_for_each_step(self, x):
    return torch.stack([self.lif(self.fc(x) * (1 + step)) for step in range(6)])


REFUSED = {
    r"'1' \(ALIF\) is a kind of neuron": lambda: nn.Sequential(fc(), sl.ALIF(3.0, 5.0)),
    r"\(Alpha\) is a kind": lambda: nn.Sequential(fc(), hidden("Alpha", alpha=0.9)),
    r"\(LSNNCell\) is a kind": lambda: norse.SequentialState(fc(), norse.LSNNCell()),
    r"\(QIFNode\) did not behave": lambda: nn.Sequential(fc(), jelly.QIFNode()),
    r"\(Adaptive\) did not behave": lambda: nn.Sequential(fc(), Adaptive(0.8, init_hidden=True)),
    r"'1' \(GELU\) applies gelu": lambda: nn.Sequential(fc(), nn.GELU(), leaky()),
    "applies sigmoid": lambda: nn.Sequential(fc(), nn.Sigmoid(), leaky()),
    'at random.*encoding="bernoulli"': lambda: nn.Sequential(then(torch.bernoulli), fc(), leaky()),
    "something that was not imported": lambda: Custom(with_a_branch, fc=fc(), lif=leaky()),
    "none of these ways.*cannot be multiplied": lambda: nn.Sequential(fc(7), leaky()),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(pynq_snn.SnnError, match=message):
        converted(REFUSED[message](), SERIES)


@pytest.mark.slow
def test_what_the_caller_must_settle():
    net = nn.Sequential(fc(), leaky())
    own = Custom(added_in_place, fc1=fc(), lif=snn.Leaky(0.8), fc2=fc(16, 4))
    varying = Custom(with_weights_for_each_step, fc=fc(), lif=leaky())
    for module, data, options, message in (
        (net, None, {}, r"\(Leaky\).*give a few hundred samples"),
        (net, SERIES.transpose(0, 1), {"steps": 10}, "its 10 steps first"),
        (net, SERIES, {"scale": -1}, "^scale= must be a positive"),
        (net, SERIES, {"model_output": "2"}, "no result '2'"),
        (own, VECTORS, {"readout": "max"}, "reads its output itself"),
        (varying, VECTORS, {}, "differently from step to step"),
    ):
        with pytest.raises(pynq_snn.SnnError, match=message):
            converted(module, data, **options)
