"""Our NeuroBench metrics beside the package's own, on snnTorch's tutorial network."""

import pytest

import pynq_snn
from tests.conversion.modules.helpers import converted, nn, snn, torch

benchmarks = pytest.importorskip("neurobench.benchmarks")
models = pytest.importorskip("neurobench.models")
static = pytest.importorskip("neurobench.metrics.static")
workload = pytest.importorskip("neurobench.metrics.workload")

pytestmark = pytest.mark.slow

STEPS, SAMPLES = 25, 6


@pytest.fixture(scope="module")
def module():
    """Tutorial 5's shape. A third of the weights are pruned, to have a sparsity to compare."""
    torch.manual_seed(0)
    net = nn.Sequential(
        *(nn.Linear(784, 1000), snn.Leaky(beta=0.95, init_hidden=True)),
        *(nn.Linear(1000, 10), snn.Leaky(beta=0.95, init_hidden=True, output=True)),
    )
    for layer in net[::2]:
        layer.weight.data *= 2 * (torch.rand(layer.weight.shape) > 1 / 3)
    return net


@pytest.mark.parametrize("spiking", [True, False])
def test_each_metric_is_within_a_percent_of_the_packages(module, spiking):
    torch.manual_seed(1)
    images = torch.tensor(pynq_snn.mnist_sample()[0][:SAMPLES]).flatten(1) / 255
    series = images[:, None].repeat(1, STEPS, 1)
    series = torch.bernoulli(series) if spiking else series
    loader = torch.utils.data.DataLoader([(sample, 0) for sample in series])
    metrics = [
        [static.Footprint, static.ConnectionSparsity],
        [workload.ActivationSparsity, workload.SynapticOperations],
    ]
    data = (series if spiking else images).numpy()
    options = {"encoding": "spikes"} if spiking else {"steps": STEPS}
    result = converted(module, data, **options)[0].run(data, count_accesses=True)
    model = models.SNNTorchModel(module)
    with torch.no_grad():
        model(series[:1])  # which gives the neurons their state
        theirs = benchmarks.Benchmark(model, loader, [], [], metrics).run(quiet=True)
    model.cleanup_hooks()
    ours, operations = result.neurobench(), theirs["SynapticOperations"]
    assert operations["Effective_ACs"] > 0
    assert (operations["Effective_MACs"] == 0) == spiking
    for mine, figure in (
        (ours.float_footprint, theirs["Footprint"]),
        (ours.connection_sparsity, theirs["ConnectionSparsity"]),
        (1 - ours.activation_sparsity, 1 - theirs["ActivationSparsity"]),
        (ours.effective_acs, operations["Effective_ACs"]),
        (ours.effective_macs, operations["Effective_MACs"]),
        (ours.dense_operations, operations["Dense"]),
    ):
        assert mine == pytest.approx(figure, rel=0.01)
