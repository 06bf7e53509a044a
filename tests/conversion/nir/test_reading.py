"""Loose, incomplete and damaged files: an announced repair, or an error that names the cause."""

import numpy as np
import pytest

from pynq_snn.conversion.nir import import_nir, is_nir
from pynq_snn.errors import ConversionError, SnnWarning
from tests.conversion.nir.helpers import (
    DT,
    affine,
    chain,
    conv,
    convert,
    flatten,
    graph,
    li,
    lif,
    nir,
    output_of,
    ports,
    quietly,
    spikes,
    torch,
)

h5py = pytest.importorskip("h5py")
DATA = spikes(np.random.default_rng(0), (5,))


def small():
    return nir.NIRGraph.from_list(affine(np.random.default_rng(1), 4, 5), lif(np.full(4, 4.0)))


def edited(tmp_path, changes):
    """The small graph's file, with entries replaced, or removed where the change is None."""
    path = tmp_path / "edited.nir"
    nir.write(path, small())
    with h5py.File(path, "r+") as file:
        for key, value in changes.items():
            key = f"node/{key}" if key == "edges" else f"node/nodes/{key}"
            file.pop(key, None)
            if value is not None:
                file[key] = value
    return path


def assert_unchanged(model):
    expected = output_of(convert(small()), DATA)
    assert expected.any()
    np.testing.assert_array_equal(output_of(model, DATA), expected)


EDGES = [("input", "affine"), ("affine", "lif"), ("lif", "output")]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"lif/v_reset": None},
        {"lif/v_threshold": 1.0, "lif/tau": [4 * DT], "lif/r": np.full((1, 4), 4.0)},
        {"output/shape": [1, 1, 4]},
        {"input/shape": [1, 5]},
        {"input/shape": [5.0], "output/shape": None},
    ],
)
def test_loose_shapes_need_no_repair(tmp_path, changes):
    assert_unchanged(convert(edited(tmp_path, changes)))


@pytest.mark.parametrize(
    ("changes", "announcement"),
    [
        ({"lif/v_leak": None}, "'lif'.*no v_leak; took 0"),
        ({"lif/refractory": 2.0}, "'lif'.*'refractory', unknown"),
        ({"input/shape": None}, r"'input'.*took \(5,\)"),
        ({"input/shape": [100, 8, 5]}, "first axes for a batch"),
        ({"output/shape": [7]}, "'output'.*which was kept"),
        ({"edges": [*EDGES, EDGES[0]]}, "repeated"),
        ({"edges": [EDGES[0], ("affine", "LIF"), ("LIF", "output")]}, "took it for 'lif'"),
        ({"input": None, "edges": EDGES[1:]}, "no Input node"),
        ({"output": None, "edges": EDGES[:2]}, "no Output node"),
        ({"spare/type": "Dropout", "edges": [*EDGES, ("lif", "spare")]}, "left out 'spare'"),
    ],
)
def test_repairs_are_announced(tmp_path, changes, announcement):
    with pytest.warns(SnnWarning, match=announcement):
        model = import_nir(edited(tmp_path, changes), dialect="nir", dt=DT)
    assert_unchanged(model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lif/type": "Izhikevich"}, r"'lif' \(Izhikevich\)"),
        ({"lif/type": None}, "'lif' has no type"),
        ({"lif/tau": None}, "'lif'.*no field 'tau'"),
        ({"lif/tau": 0.0}, "'lif'.*not positive"),
        ({"lif/tau": np.ones(3)}, r"'lif'.*expects shape \(3,\)"),
        ({"lif/r": "large"}, "'lif'.*not real numbers"),
        ({"affine/weight": np.full((4, 5), np.nan)}, "'affine'.*NaN"),
        ({"affine/weight": np.full((4, 5), 1e300)}, "'affine'.*beyond float32"),
        ({"input/shape": [6]}, "'affine'.*expects 5 inputs"),
        ({"input/shape": [1 << 20, 1 << 20]}, "'input'.*over the limit"),
        ({"edges": EDGES[1:]}, "'affine'.*not reached"),
        ({"edges": [*EDGES, ("lif", "ghost")]}, "'ghost', but there is no such node"),
        ({"edges": [1, 2, 3]}, "not pairs"),
        ({"edges": None, "lif": None, "output": None}, "is incomplete"),
    ],
)
def test_errors_name_the_node(tmp_path, changes, message):
    with pytest.raises(ConversionError, match=message):
        quietly(import_nir, edited(tmp_path, changes), dialect="nir", dt=DT)


def test_damaged_metadata_of_our_own_export():
    source = small()
    source.metadata = {"pynq_snn": {"spike_count": np.ones(2)}}
    with pytest.raises(ConversionError, match=r"metadata .* is damaged"):
        convert(source)


def test_a_file_is_not_followed_outside_itself(tmp_path):
    nir.write(tmp_path / "other.nir", small())
    link = h5py.ExternalLink(str(tmp_path / "other.nir"), "node/nodes/affine/weight")
    with pytest.raises(ConversionError, match="links to data elsewhere"):
        convert(edited(tmp_path, {"affine/weight": link}))


def test_a_small_file_that_unpacks_to_a_huge_one(tmp_path):
    path = edited(tmp_path, {"affine/weight": None})
    with h5py.File(path, "r+") as file:
        file.create_dataset("node/nodes/affine/weight", (1 << 20, 1 << 20), "f4", chunks=(64, 64))
    with pytest.raises(ConversionError, match="unpacks to"):
        convert(path)


def test_files_that_are_not_nir(tmp_path):
    whole = edited(tmp_path, {}).read_bytes()
    (tmp_path / "cut.nir").write_bytes(whole[: len(whole) // 2])
    h5py.File(tmp_path / "keras.h5", "w").close()
    for name, message in (("cut.nir", "damaged"), ("keras.h5", "not NIR"), ("no.nir", "no such")):
        with pytest.raises(ConversionError, match=message):
            convert(tmp_path / name)


def test_nir_is_recognised(tmp_path):
    renamed = edited(tmp_path, {}).rename(tmp_path / "model.h5")
    (tmp_path / "model.onnx").write_bytes(b"\x08\x07")
    assert is_nir(renamed) and is_nir(small()) and is_nir("missing.NIR")
    assert not is_nir(tmp_path / "model.onnx") and not is_nir(torch.nn.ReLU())


def test_tensors_in_a_graph_that_was_never_written():
    source = small()
    weights = source.nodes["affine"]
    weights.weight = torch.tensor(weights.weight, requires_grad=True)
    assert_unchanged(convert(source))


def test_a_batch_before_an_image():
    rng = np.random.default_rng(2)
    source = chain(
        (8, 2, 5, 5), conv(rng, 3, 2, (3, 3)), lif(), flatten(), affine(rng, 2, 27), li()
    )
    assert quietly(import_nir, source, dt=DT).graph.input.shape == (2, 5, 5)


def test_one_of_several_outputs():
    nodes = ports((5,)) | small().nodes | {"slow": li(), "deep": nir.Output([4])}
    source = graph(nodes, "input affine lif output, lif slow deep")
    with pytest.warns(SnnWarning, match="took 'deep'"):
        assert not import_nir(source, dialect="nir", dt=DT).graph.output_fires
    for name in ("output", "lif"):
        assert_unchanged(quietly(import_nir, source, dt=DT, output_node=name))
