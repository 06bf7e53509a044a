import json
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import pynq_snn
from pynq_snn import Dense, Graph, Input, Network, Population, Psp, SettingsError, SnnWarning
from pynq_snn.analysis.describe import describe
from pynq_snn.analysis.sweep.coarsen import coarsened
from pynq_snn.network.psp_methods import METHODS
from tests.networks import IMAGES, default_rule, network, power_rule

ROOT = partial(power_rule, 0.5)


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(net):
        net.save(tmp_path / "net.snn")
        return pynq_snn.load(tmp_path / "net.snn")

    return save_and_load


def with_psp(net, psp):
    projections = [replace(p, psp=psp) for p in net.graph.projections]
    return replace(net, graph=replace(net.graph, projections=projections))


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("choices", [{}, {"clusters": "sign", "bins": 256}, {"encoding": "direct"}])
def test_the_default_as_a_function_gives_the_defaults_digest(backend, choices, reloaded):
    net = network().with_settings(**choices)
    digest = net.run(IMAGES).digest
    assert net.run(IMAGES, method=default_rule, backend=backend).digest == digest
    assert net.run(IMAGES, method=ROOT, backend=backend).digest != digest
    stored = reloaded(net.with_settings(method=default_rule))
    assert stored.run(IMAGES, backend=backend).digest == digest


@pytest.mark.parametrize("name", METHODS)
def test_each_built_in_rule_passes_as_a_users(name):
    by_name, as_function = (network().run(IMAGES, method=m) for m in (name, METHODS[name].rule))
    assert by_name.digest == as_function.digest


def test_a_rule_sees_each_list_once_in_falling_order():
    seen = []
    weights = np.array([[3, 0], [-4, 0], [0, 0], [9, 0], [-5, 0]])
    graph = Graph(Input(2), [Population("out", 5, threshold=9)], [Dense("input", "out", weights)])
    Network(graph).runner(
        propagation="psp", clusters=2, bins=7, method=lambda m, k: seen.append([*m, k]) or 0 * m
    )
    assert seen == [[5, 3, 7], [9, 4, 7]]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda m, bins: 0 * m + bins + 1, "gave 33 to rank 0 in source 0, cluster 0.*0 to"),
        (lambda m, bins: -m, "from 0 to the bins"),
        (lambda m, bins: np.arange(len(m)), "gave 1 to rank 1.*must not rise"),
        (lambda m, bins: 0 * m + 0.5, "whole number"),
        (lambda m, bins: m * np.nan, "gave nan"),
        (lambda m, bins: bins, r"shape \(\).*each of the 2 magnitudes"),
        (lambda m, bins: None, "gave None"),
    ],
)
def test_bad_levels_are_refused_in_a_run_and_in_a_save(rule, cause, tmp_path):
    with pytest.raises(SettingsError, match=f"'input->hidden': the rule '<lambda>'.*{cause}"):
        network().runner(method=rule, backend="reference")
    with pytest.raises(SettingsError, match=cause):
        network().with_settings(method=rule).save(tmp_path / "net.snn")
    assert not list(tmp_path.iterdir())


def test_a_rule_under_det_is_announced():
    with pytest.warns(SnnWarning, match="no effect under DET"):
        network().run(IMAGES, propagation="det", method=ROOT)


@pytest.mark.parametrize(
    "net",
    [
        network().with_settings(method=ROOT, bins=8),
        network().with_settings(method=ROOT, propagation="det"),
        with_psp(network(), Psp(method=ROOT, clusters=3)),
        with_psp(network(), Psp(method=ROOT)).with_settings(method="scan"),
    ],
)
def test_a_file_runs_as_the_function_did(net, reloaded):
    stored = reloaded(reloaded(net))
    for options in ({}, {"propagation": "psp", "seed": 3, "steps": 7, "draws": "independent"}):
        assert stored.run(IMAGES, **options).digest == net.run(IMAGES, **options).digest
    for each in (net, stored):
        assert "power_rule" in json.dumps(describe(each)) or net.settings.method == "scan"


def test_a_layer_that_direct_input_keeps_det_stores_its_levels_too(reloaded):
    graph = network().graph
    forward = replace(graph, projections=graph.projections[::2])
    net = replace(network(), graph=forward).with_settings(method=ROOT, encoding="direct")
    digests = [n.run(IMAGES, encoding="regular").digest for n in (net, reloaded(net))]
    assert digests[0] == digests[1]


def test_stored_levels_refuse_what_they_were_not_made_for(reloaded):
    stored = reloaded(network().with_settings(method=ROOT))
    for change, cause in (({"bins": 8}, "32 bins, not 8"), ({"clusters": 2}, "16, not 2")):
        with pytest.raises(SettingsError, match=f"power_rule' is stored only as levels.*{cause}"):
            stored.run(IMAGES, **change)
        with pytest.raises(SettingsError, match=cause):
            reloaded(stored.with_settings(**change))
        for method in (ROOT, "histogram"):
            expected = network().run(IMAGES, method=method, **change).digest
            changed = stored.with_settings(method=method, **change)
            assert reloaded(changed).run(IMAGES).digest == expected
    with pytest.raises(SettingsError, match="other weights"):
        coarsened(stored, 4, 0.0).run(IMAGES)


def test_stored_levels_are_checked_like_a_functions(reloaded):
    stored = reloaded(network().with_settings(method=ROOT))
    first, *rest = stored.graph.projections
    rising = replace(first.psp.method, levels=32 - first.psp.method.levels)
    graph = replace(stored.graph, projections=[replace(first, psp=Psp(method=rising)), *rest])
    with pytest.raises(SettingsError, match="must not rise"):
        replace(stored, graph=graph).run(IMAGES)


def test_only_a_file_with_a_rule_needs_the_newer_format(tmp_path):
    for number, method in ((1, "scan"), (2, ROOT)):
        network().with_settings(method=method).save(tmp_path / "net.snn")
        with zipfile.ZipFile(tmp_path / "net.snn") as archive:
            assert json.loads(archive.read("network.json"))["format"] == number
