import json
import shutil

import numpy as np
import pytest

import pynq_snn
from pynq_snn import ConversionError, FileError, SnnWarning, sbs
from pynq_snn.cli import main

FILES = ("W_X_H1", "W_H1_H2", "W_H2_H3", "W_H3_H4", "W_H4_H5", "W_H5_HY")


def random_weights(sources, neurons):
    weights = np.random.RandomState(sources).rand(sources, neurons).astype(np.float32) ** 3
    return weights / weights.sum(axis=0)


def pooling(channels):
    return np.tile(np.eye(channels, dtype=np.float32) / 4, (4, 1))


@pytest.fixture
def framework(tmp_path):
    matrices = [
        *(random_weights(50, 3), pooling(3), random_weights(75, 4), pooling(4)),
        *(random_weights(64, 6), random_weights(6, 10)),
    ]
    for name, matrix in zip(FILES, matrices, strict=True):
        matrix.astype("<f4").tofile(tmp_path / f"{name}.bin")
    return tmp_path


@pytest.fixture
def pytorch(tmp_path):
    structure = {
        "layer_type": ["SbS", "Average POOLING", "SbS"],
        "strides": [[1, 1], [2, 2]],
        "forward_neuron_numbers": [[3, 4], [4, 4], [4, 10]],
        "forward_kernel_size": [[3, 5], [2, 2], [3, 2]],
    }
    text = json.dumps({"url": "a//b", "network_structure": structure})
    (tmp_path / "network.json").write_text(f"// a comment\n{text}")
    (tmp_path / "def.json").write_text('{"number_of_spikes": [40], "epsilon_0": 0.5}')
    np.save(tmp_path / "Weight_L0_S10.npy", random_weights(45, 4))
    np.save(tmp_path / "Weight_L2_S10.npy", random_weights(24, 10))
    return tmp_path


def test_framework_axes_are_those_of_its_program(framework):
    network = pynq_snn.convert(framework)
    h1, h2, h3, _, h5, _ = network.graph.layers
    row, column, on = 1, 3, 0
    assert (h1.weights[on, row, column] == random_weights(50, 3)[(column * 5 + row) * 2 + 1]).all()
    assert (h3.weights[2, row, column] == random_weights(75, 4)[(column * 5 + row) * 3 + 2]).all()
    dense = h5.weights.reshape(4, 4, 4, 6)
    assert (dense[2, row, column] == random_weights(64, 6)[(row * 4 + column) * 4 + 2]).all()
    assert isinstance(h2, sbs.SbsPooling)
    assert (network.graph.schedule, network.settings.steps) == ("simultaneous", 1000)
    assert network.run(np.zeros((28, 28), np.uint8), steps=5).scores.shape == (1, 10)


def test_learnt_pooling_weights_are_kept(framework):
    random_weights(12, 3).tofile(framework / "W_H1_H2.bin")
    layer = pynq_snn.convert(framework).graph.layers[1]
    assert isinstance(layer, sbs.SbsConvolution) and layer.stride == (2, 2)


def test_pytorch_settings_are_followed(pytorch):
    np.save(pytorch / "Weight_L0_S9.npy", np.zeros(1))
    network = pynq_snn.convert(pytorch)
    graph = network.graph
    assert (graph.input.shape, graph.crop, graph.schedule) == ((3, 12, 12), 2, "sequential")
    assert (graph.anneal, graph.layers[0].epsilon, network.settings.steps) == (True, 0.05, 40)
    assert (graph.layers[0].weights[2, 1, 3] == random_weights(45, 4)[(2 * 3 + 1) * 5 + 3]).all()


def test_weights_may_lie_in_the_repositorys_subfolder(pytorch):
    (pytorch / "Weights").mkdir()
    for file in list(pytorch.glob("*.npy")):
        shutil.move(file, pytorch / "Weights")
    for folder in (pytorch, pytorch / "Weights"):
        assert pynq_snn.convert(folder).graph.output_size == 10


def test_the_command_takes_a_format_and_steps(pytorch):
    output = pytorch / "net.snn"
    flags = ["--weight-format", "log", "--steps", "7"]
    assert main(["convert", str(pytorch), "-o", str(output), *flags]) == 0
    network = pynq_snn.load(output)
    assert (network.graph.weight_format, network.settings.steps) == ("log", 7)


def test_weights_that_do_not_sum_to_one_are_scaled(pytorch):
    np.save(pytorch / "Weight_L0_S10.npy", random_weights(45, 4) * [1, 2, 3, 4])
    with pytest.warns(SnnWarning, match="scaled to sum to 1"):
        weights = pynq_snn.convert(pytorch).graph.layers[0].weights
    np.testing.assert_allclose(weights.reshape(45, 4), random_weights(45, 4), rtol=1e-5)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (random_weights(45, 4) - 0.01, "negative"),
        (random_weights(45, 4) * np.nan, "NaN"),
        (random_weights(45, 4) * [1, 1, 0, 1], "neuron 2 are 0"),
        (random_weights(45, 4).T, r"needs \(45, 4\)"),
    ],
)
def test_bad_weights_are_refused(weights, message, pytorch):
    np.save(pytorch / "Weight_L0_S10.npy", weights)
    with pytest.raises(ConversionError, match=message):
        pynq_snn.convert(pytorch)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("network.json", "Average", "MAX", "MAX POOLING"),
        ("network.json", '"strides"', '"padding"', "padding"),
        ("network.json", "[3, 5]", '"wide"', "two whole numbers"),
        ("network.json", "}}", "", "damaged"),
        ("def.json", "[40]", "[40, 0, 50]", "the same for all layers"),
        ("def.json", "epsilon_0", "forgetting_offset", "forgetting_offset"),
        ("def.json", "0.5", '"half"', "epsilon_0"),
        ("def.json", "}", ', "augmentation": {"use_on_off_filter": true}}', "use_on_off_filter"),
    ],
)
def test_settings_that_cannot_be_followed_are_refused(file, old, new, message, pytorch):
    (pytorch / file).write_text((pytorch / file).read_text().replace(old, new))
    with pytest.raises((ConversionError, FileError), match=message):
        pynq_snn.convert(pytorch)


@pytest.mark.parametrize(
    ("kind", "file"),
    [("pytorch", "network.json"), ("pytorch", "Weight_L2_S10.npy"), ("framework", "W_H4_H5.bin")],
)
def test_a_missing_or_cut_file_is_named(kind, file, request, capsys):
    folder = request.getfixturevalue(kind)
    command = ["convert", str(folder), "-o", str(folder / "net.snn")]
    (folder / file).write_bytes((folder / file).read_bytes()[:-6])
    assert main(command) != 0
    assert file in capsys.readouterr().err
    (folder / file).unlink()
    assert main(command) != 0
    assert file in capsys.readouterr().err


def test_a_folder_of_something_else_is_refused(tmp_path):
    with pytest.raises(ConversionError, match="no Spike-by-Spike weights"):
        pynq_snn.convert(tmp_path)


def test_epsilon_is_the_product_of_both_settings(pytorch):
    options = {"number_of_spikes": [4], "epsilon_0": 0.5}
    options["learning_parameters"] = {"eps_xy_intitial": 0.25}
    (pytorch / "def.json").write_text(json.dumps(options))
    assert pynq_snn.convert(pytorch).graph.layers[0].epsilon == 0.125
    (pytorch / "def.json").unlink()
    with pytest.warns(SnnWarning, match="published settings"):
        assert pynq_snn.convert(pytorch).graph.layers[0].epsilon == 1


@pytest.mark.parametrize("file", ["network.json", "Weight_L0_S10.npy", "W_H5_HY.bin"])
def test_one_file_in_place_of_its_folder_is_explained(file, pytorch, framework):
    with pytest.raises(ConversionError, match="whole folder"):
        pynq_snn.convert(pytorch / file)
