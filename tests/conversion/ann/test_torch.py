import io
import warnings

import numpy as np
import pytest

import pynq_snn
from pynq_snn.conversion.ann.onnx import import_onnx
from pynq_snn.conversion.ann.torch import import_torch
from pynq_snn.errors import ConversionError

onnx = pytest.importorskip("onnx")
torch = pytest.importorskip("torch")
nn, functional = torch.nn, torch.nn.functional


class Code(nn.Module):
    """A module whose forward() is a function of the input and its parts."""

    def __init__(self, forward, *parts):
        super().__init__()
        self.function, self.parts = forward, nn.ModuleList(parts)

    def forward(self, x):
        return self.function(x, *self.parts)


def classifier(*layers):
    return nn.Sequential(*layers, nn.Flatten(), nn.LazyLinear(4))


def ready(module, shape):
    """With lazy layers made, and batch statistics that matter."""
    torch.manual_seed(0)
    module(torch.rand(4, *shape))
    for part in module.modules():
        if getattr(part, "running_mean", None) is not None:
            for values in (part.running_mean, part.weight.data, part.bias.data):
                values.normal_()
    return module.eval()


def assert_same(ann, module, shape):
    samples = torch.randn(5, *shape)
    with torch.no_grad():
        expected = module(samples).numpy().reshape(5, -1)
    samples = samples.movedim(-1, 1) if ann.channels_last else samples
    found = ann.scores(samples.numpy())
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def assert_follows(network, samples, expected):
    expected = expected.detach().numpy()
    errors = network.run(samples, backend="reference").values - expected
    assert np.abs(errors).mean() < 0.05 * expected.std(axis=0).mean()


def conv(inputs=3, outputs=4, **keywords):
    return nn.Conv2d(inputs, outputs, 3, **{"padding": 1, **keywords})


def option_a(x, first, second):
    """The shortcut of the original CIFAR-10 ResNet."""
    x = first(x).relu()
    return (second(x) + functional.pad(x[:, :, ::2, ::2], (0, 0, 0, 0, 2, 2))).relu()


def shuffled(x, first, second):
    left, right = first(x).relu().chunk(2, dim=1)
    x = torch.cat([left, second(right).relu()], 1)
    return x.view(-1, 2, 2, 9, 9).transpose(1, 2).reshape(-1, 4, 9, 9)


IMAGE = (3, 9, 9)
MODULES = {
    "ceil mode": lambda: classifier(
        conv(), nn.MaxPool2d(2, ceil_mode=True), nn.ReLU(), nn.AvgPool2d(2, ceil_mode=True)
    ),
    "padded averages": lambda: classifier(
        conv(), nn.ReLU(), nn.AvgPool2d(3, 2, 1), nn.AvgPool2d(3, 2, 1, count_include_pad=False)
    ),
    "dilation": lambda: classifier(
        conv(padding="same", dilation=2), nn.ReLU(), nn.MaxPool2d(2, dilation=2)
    ),
    "even same": lambda: classifier(nn.Conv2d(3, 4, (2, 4), padding="same"), nn.ReLU()),
    "separable": lambda: classifier(
        *(conv(3, 6, groups=3, bias=False), nn.BatchNorm2d(6), nn.ReLU6()),
        *(nn.Conv2d(6, 4, 1, groups=2), nn.Hardtanh(0, 0.5), nn.AdaptiveAvgPool2d(1)),
    ),
    "norm after relu": lambda: classifier(
        conv(), nn.ReLU(), nn.BatchNorm2d(4), nn.MaxPool2d(2), nn.Dropout2d(), conv(4), nn.ReLU()
    ),
    "adaptive": lambda: classifier(
        conv(), nn.ReLU(), nn.AdaptiveAvgPool2d(3), nn.AdaptiveMaxPool2d(1)
    ),
    "pads": lambda: classifier(
        nn.ZeroPad2d((1, 0, 2, 0)), conv(), nn.ReLU(), nn.ConstantPad2d(1, 0.5), conv(4), nn.ReLU()
    ),
    "option a": lambda: classifier(Code(option_a, conv(), conv(4, 8, stride=2))),
    "shuffle": lambda: classifier(Code(shuffled, conv(), conv(2, 2)), conv(4), nn.ReLU()),
    "mean and view": lambda: Code(
        lambda x, a, b: b(a(x).relu().mean((2, 3)).view(x.size(0), -1)), conv(), nn.Linear(4, 3)
    ),
    "two pools": lambda: classifier(
        conv(), nn.ReLU(), Code(lambda x: torch.cat([x.amax((2, 3)), x.mean(3).mean(2)], 1))
    ),
    "shared layer": lambda: classifier(Code(lambda x, a: a(a(x).relu()).relu(), conv(3, 3))),
    "perceptron": lambda: classifier(
        nn.Flatten(), nn.Linear(243, 16), nn.BatchNorm1d(16), nn.ReLU(), nn.Dropout()
    ),
}
SERIES = {
    "one dimension": lambda: classifier(
        *(nn.Conv1d(3, 4, 5, 2, 2), nn.BatchNorm1d(4), nn.ReLU(), nn.MaxPool1d(3, 2, 1)),
        *(nn.Conv1d(4, 4, 3, dilation=2, padding=2, groups=2), nn.ReLU(), nn.AvgPool1d(2)),
    ),
    "causal": lambda: Code(
        lambda x, a, b: b(a(x)[:, :, :-2].relu()[:, :, -1]),
        nn.Conv1d(3, 8, 3, padding=2),
        nn.Linear(8, 3),
    ),
    "permuted": lambda: classifier(
        Code(lambda x: x.permute(0, 2, 1)), nn.Conv1d(20, 4, 2), nn.ReLU(), nn.AdaptiveAvgPool1d(1)
    ),
}
CASES = {name: (make, IMAGE) for name, make in MODULES.items()}
CASES |= {name: (make, (3, 20)) for name, make in SERIES.items()}

RELUS = {
    "module": nn.ReLU(inplace=True),
    "functional": functional.relu,
    "method": lambda x: x.relu_(),
    "clamp": lambda x: x.clamp(min=0),
    "clamp_min": lambda x: torch.clamp_min(x, 0.0),
    "clip": lambda x: torch.clip(x, 0, 0.5),
    "maximum": lambda x: torch.maximum(x, torch.zeros_like(x)),
    "max": lambda x: torch.max(torch.tensor(0.0), x),
    "where": lambda x: torch.where(x > 0, x, torch.zeros_like(x)),
    "where below": lambda x: torch.where(x < 0, 0.0, x),
    "mask": lambda x: x * (x > 0),
    "float mask": lambda x: (x >= 0).float() * x,
    "masked_fill": lambda x: x.masked_fill(x < 0, 0),
    "threshold": nn.Threshold(0, 0),
    "leaky with no slope": nn.LeakyReLU(0),
    "relu6": functional.relu6,
}


def exported(module, shape, **keywords):
    example = (torch.zeros(2, *shape),)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if keywords["dynamo"]:
            return torch.onnx.export(module, example, verbose=False, **keywords).model_proto
        torch.onnx.export(module, example, file := io.BytesIO(), **keywords)
    return onnx.load_from_string(file.getvalue())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("name", CASES)
class TestModules:
    def test_directly(self, name):
        make, shape = CASES[name]
        module = ready(make(), shape)
        assert_same(import_torch(module, example=shape), module, shape)

    @pytest.mark.parametrize("opset", [10, 11, 18])
    def test_from_the_tracing_exporter(self, name, opset):
        make, shape = CASES[name]
        module = ready(make(), shape)
        dynamic = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}} if opset != 11 else {}
        dynamic = {} if name == "adaptive" else dynamic
        model = exported(module, shape, dynamo=False, opset_version=opset, **dynamic)
        assert_same(import_onnx(model), module, shape)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dynamic"), [("option a", True), ("one dimension", False)])
def test_from_the_dynamo_exporter(name, dynamic):
    pytest.importorskip("onnxscript")
    make, shape = CASES[name]
    module = ready(make(), shape)
    axes = {"dynamic_shapes": ({0: torch.export.Dim.DYNAMIC},)} if dynamic else {}
    assert_same(import_onnx(exported(module, shape, dynamo=True, **axes)), module, shape)


@pytest.mark.parametrize("name", RELUS)
def test_every_spelling_of_relu_is_one_layer(name):
    module = Code(lambda x, a, b: b(RELUS[name](a(x))), nn.Linear(6, 8), nn.Linear(8, 3)).eval()
    ann = import_torch(module, example=(6,))
    assert_same(ann, module, (6,))
    assert [layer.shape for layer in ann.layers] == [(8,), (3,)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "pools",
    [
        [nn.AdaptiveAvgPool2d(4)],
        [nn.AdaptiveMaxPool2d((2, 5))],
        [nn.AdaptiveAvgPool2d((None, 2))],
        [nn.MaxPool2d(9), nn.AdaptiveAvgPool2d(3)],
        [nn.AdaptiveAvgPool2d(5), conv(4), nn.ReLU()],
    ],
)
def test_uneven_adaptive_pooling(pools):
    module = ready(classifier(conv(), nn.ReLU(), *pools), IMAGE)
    assert_same(import_torch(module, example=IMAGE), module, IMAGE)


@pytest.mark.slow
def test_the_module_is_left_as_it_was():
    module = ready(MODULES["norm after relu"](), IMAGE).double().train()
    before = {name: values.clone() for name, values in module.state_dict().items()}
    import_torch(module, example=IMAGE)
    assert module.training
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)


@pytest.mark.parametrize("example", [(9, 9, 3), (243,), (9, 9)])
def test_the_layout_is_found_from_samples_as_users_hold_them(example):
    module = ready(MODULES["ceil mode"](), IMAGE)
    assert import_torch(module, example=example).input_shape == IMAGE


@pytest.mark.slow
def test_pruned_scripted_and_wrapped_modules():
    from torch.nn.utils import prune

    module = ready(MODULES["perceptron"](), IMAGE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        forms = [torch.jit.script(module), torch.jit.trace(module, torch.zeros(1, *IMAGE))]
    for form in [*forms, nn.DataParallel(module)]:
        assert_same(import_torch(form, example=IMAGE), module, IMAGE)
    prune.l1_unstructured(module[1], "weight", 0.5)
    assert_same(import_torch(module, example=IMAGE), module, IMAGE)


def test_a_data_loader_calibrates():
    module = ready(MODULES["padded averages"](), IMAGE)
    samples = torch.randn(200, *IMAGE)
    data = torch.utils.data.TensorDataset(samples, torch.zeros(200))
    network = pynq_snn.convert(module, torch.utils.data.DataLoader(data, batch_size=64))
    assert_follows(network, samples[:20], module(samples[:20]))


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (nn.GELU(), "ReLU"),
        (nn.SiLU(), "ReLU"),
        (nn.GroupNorm(2, 4), "batch normalisation"),
        (nn.Upsample(scale_factor=2), "resize"),
        (nn.ReflectionPad2d(1), "Pad with zeros"),
        (Code(lambda x: x.relu() if x.mean() > 0.0 else -x), "different paths"),
        (Code(lambda x: functional.dropout(x)), "training mode"),
    ],
)
def test_refusals(layer, message):
    first = conv()
    nn.init.constant_(first.weight, 0.1), nn.init.zeros_(first.bias)
    with pytest.raises(ConversionError, match=message):
        import_torch(ready(classifier(first, layer), IMAGE), example=IMAGE)


def test_samples_that_the_module_cannot_take():
    with pytest.raises(ConversionError, match=r"shape \(7,\)"):
        import_torch(nn.Linear(6, 2), example=(7,))


@pytest.mark.filterwarnings("error::pynq_snn.SnnWarning")
@pytest.mark.parametrize(
    ("forward", "inputs"),
    [
        (lambda x, a: a(x.mean(1)), 3),
        (lambda x, a: a(x[:, -1]), 3),
        (lambda x, a: a(x.transpose(1, 2).flatten(1)), 18),
    ],
)
def test_a_series_gets_no_channel_axis_that_changes_the_result(forward, inputs):
    module = Code(forward, nn.Linear(inputs, 2))
    assert_same(import_torch(module, example=(6, 3)), module, (6, 3))


def test_a_perceptron_that_takes_its_channels_in_either_place():
    module = ready(classifier(), (3, 6, 5))
    pixels = torch.randint(0, 256, (50, 6, 5, 3), dtype=torch.uint8)
    features = torch.randn(50, 6, 5, 3)
    for samples, inputs, choice in [
        (pixels, pixels.movedim(-1, 1) / 255, "put first"),
        (features, features, "left last"),
    ]:
        with pytest.warns(pynq_snn.SnnWarning, match=choice):
            network = pynq_snn.convert(module, samples)
        assert_follows(network, samples, module(inputs))


def test_code_that_needs_several_samples_or_just_one():
    parts = conv(), nn.BatchNorm1d(4)
    squeezing = Code(lambda x, a, b: b(a(x).relu().mean((2, 3), True).squeeze()), *parts).eval()
    assert_same(import_torch(squeezing, example=IMAGE), squeezing, IMAGE)
    dense = nn.Linear(6, 2)
    single = Code(lambda x, a: a(x.view(1, -1)), dense)
    assert_same(import_torch(single, example=(6,)), dense, (6,))


def test_a_module_that_gives_no_tensor():
    with pytest.raises(ConversionError, match="ndarray, not a tensor"):
        import_torch(Code(lambda x, a: a(x).detach().numpy(), nn.Linear(6, 2)), example=(6,))


def test_a_dataset_of_one_feature_calibrates():
    module, samples = nn.Linear(1, 2), torch.randn(50)
    network = pynq_snn.convert(module, torch.utils.data.TensorDataset(samples, torch.zeros(50)))
    assert_follows(network, samples, module(samples[:, None]))


@pytest.mark.parametrize(
    "pool",
    [
        nn.AvgPool2d(2, divisor_override=1),
        nn.AvgPool2d((3, 2), 2, (1, 0), ceil_mode=True, divisor_override=5),
        Code(lambda x: functional.avg_pool2d(x, kernel_size=3, divisor_override=2)),
    ],
)
def test_an_average_pool_with_its_own_divisor(pool):
    module = ready(classifier(conv(), nn.LeakyReLU(), pool), IMAGE)
    assert_same(import_torch(module, example=IMAGE), module, IMAGE)
