import dataclasses
import hashlib
import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest

from pynq_snn import storage
from pynq_snn.common import limits
from pynq_snn.errors import FileError, NetworkError
from pynq_snn.network import Dense, Graph, Input, Model, Population, ScoreUnit, Settings, sbs
from tests.strategies import random_case


def small_model():
    weights = np.arange(-12, 12).reshape(3, 8)
    graph = Graph(
        Input((8,)),
        [Population("out", (3,), threshold=100, bias=[1, 2, 3], max_count=0)],
        [Dense("input", "out", weights)],
    )
    notes = {"source": "modèle \udc80.onnx", "type": "array"}
    return Model(graph, Settings(steps=5), notes, score_unit=ScoreUnit(0.1, [0.1, 0.2, 0.3]))


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        np.testing.assert_array_equal(ours, theirs)
    elif isinstance(ours, tuple):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        assert ours == theirs


@pytest.fixture
def path(tmp_path):
    storage.save(small_model(), tmp_path / "net.snn")
    return tmp_path / "net.snn"


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, changes, *, sign=True):
    """Replace members, or with None remove them, and by default mend the checksums."""
    members = {name: raw for name, raw in (members_of(path) | changes).items() if raw is not None}
    if sign:
        members["SHA256SUMS"] = "".join(
            f"{hashlib.sha256(raw).hexdigest()}  {name}\n" for name, raw in members.items()
        )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, raw in members.items():
            archive.writestr(name, raw)


def edit(path, where, value, *, sign=True):
    """Set the field at a dotted place in network.json."""
    document = owner = json.loads(members_of(path)["network.json"])
    *parents, field = [int(key) if key.isdigit() else key for key in where.split(".")]
    for key in parents:
        owner = owner[key]
    owner[field] = value
    rewrite(path, {"network.json": json.dumps(document).encode()}, sign=sign)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def assert_refused_cheaply(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=message):
            storage.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_come_back_the_same_and_save_to_the_same_bytes(seed, tmp_path):
    case = random_case(seed)
    model = Model(case.graph, case.settings)
    storage.save(model, tmp_path / "a.snn")
    loaded = storage.load(tmp_path / "a.snn")
    assert_same(loaded, model)
    storage.save(loaded, tmp_path / "b.snn")
    assert (tmp_path / "a.snn").read_bytes() == (tmp_path / "b.snn").read_bytes()


@pytest.mark.parametrize("kind", [np.uint8, np.float64])
def test_spike_by_spike_weights_keep_their_type(kind, tmp_path):
    layers = [
        sbs.SbsConvolution("a", np.ones((1, 1, 1, 2), kind), epsilon=0.1),
        sbs.SbsPooling("b", epsilon=0.1),
        sbs.MeanPooling("c"),
        sbs.SbsDense("d", (np.arange(6).reshape(2, 3) / 0.7).astype(kind), epsilon=0.2),
    ]
    model = Model(sbs.SbsGraph(Input((1, 4, 4)), layers, schedule="sequential"))
    storage.save(model, tmp_path / "net.snn")
    assert_same(storage.load(tmp_path / "net.snn"), model)


def test_ordinary_tools_read_the_file(path):
    assert_same(storage.load(path), small_model())
    members = members_of(path)
    assert json.loads(members["network.json"])["format"] == 1
    weights = np.load(io.BytesIO(members["arrays/0.npy"]))
    assert weights.dtype == np.int8
    assert weights.tolist() == small_model().graph.projections[0].weights.tolist()
    assert members.pop("SHA256SUMS").decode().splitlines() == [
        f"{hashlib.sha256(raw).hexdigest()}  {name}" for name, raw in members.items()
    ]
    with zipfile.ZipFile(path) as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


def test_a_subclass_is_saved_as_its_plain_model(tmp_path):
    class Fancy(Model):
        pass

    storage.save(Fancy(small_model().graph), tmp_path / "net.snn")
    assert type(storage.load(tmp_path / "net.snn")) is Model


def test_an_unknown_class_is_not_saved(path):
    model, before = small_model(), path.read_bytes()
    object.__setattr__(model, "settings", object())
    with pytest.raises(NetworkError, match="cannot be saved"):
        storage.save(model, path)
    assert path.read_bytes() == before


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(FileError, match=r"truncated|empty|not a \.snn"):
            storage.load(path)


@pytest.mark.slow
def test_no_changed_byte_changes_the_network(path):
    whole, model, refusals = path.read_bytes(), small_model(), 0
    for place in range(len(whole)):
        changed = bytearray(whole)
        changed[place] ^= 1 << place % 8
        path.write_bytes(changed)
        try:
            assert_same(storage.load(path), model)
        except FileError:
            refusals += 1
    assert refusals > 0.8 * len(whole)  # the rest are dates and attributes in the zip's headers


def test_a_file_that_was_only_packed_again_opens(path):
    rewrite(path, {"arrays/": b""}, sign=False)
    assert_same(storage.load(path), small_model())


def test_an_edited_description_fails_its_checksum(path):
    edit(path, "model.settings.steps", 6, sign=False)
    with pytest.raises(FileError, match=r"network\.json does not match its checksum"):
        storage.load(path)
    rewrite(path, {})
    assert storage.load(path).settings.steps == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrays/0.npy": npy(np.zeros((3, 8), np.int8))}, "does not match its checksum"),
        ({"arrays/0.npy": npy(np.zeros((8, 3), np.int8))}, "not the array that it describes"),
        ({"arrays/0.npy": npy(np.array([print]))}, "pickled"),
        ({"arrays/0.npy": npy(np.zeros((3, 8), np.int8))[:-1]}, "truncated"),
        ({"arrays/0.npy": None}, "missing"),
        ({"SHA256SUMS": None}, "no SHA256SUMS"),
        ({"network.json": None}, r"no network\.json"),
        ({"network.json": b"[" * 100_000}, "damaged"),
        ({"network.json": b"[]"}, "no format number"),
        ({"network.json": b'{"format": 1, "format": 1}'}, "twice"),
        ({"../evil.py": b""}, "does not belong"),
    ],
)
def test_altered_members_are_refused(path, changes, message):
    rewrite(path, changes, sign=False)
    with pytest.raises(FileError, match=message):
        storage.load(path)


def test_a_newer_format_is_named_before_anything_else_is_checked(path):
    edit(path, "format", 2, sign=False)
    with pytest.raises(FileError, match=r"newer format version 2.*Upgrade"):
        storage.load(path)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ("model", 5, "does not belong"),
        ("comment", "", "nothing else"),
        ("model.type", "os.system", "unknown type"),
        ("model.graph.populations.0.colour", 1, "unknown field 'colour'"),
        ("model.graph.populations.0", {"type": "Population"}, "missing"),
        ("model.graph.populations.0.threshold", "100", "must hold numbers"),
        ("model.graph.populations.0.threshold", True, "true or false"),
        ("model.graph.populations.0.threshold", 0, "threshold must lie"),
        ("model.graph.populations.0.threshold", 10**30, "threshold"),
        ("model.graph.projections.0.bits", 3, "weights must lie"),
        ("model.graph.projections.0.target", "nowhere", "no population"),
        ("model.graph.projections.0.weights.file", "/etc/hostname", "missing"),
        ("model.graph.projections.0.weights.dtype", "object", "an array needs"),
        ("model.graph.input", {"type": "Psp"}, "input must be"),
        ("model.settings.steps", 1.5, "whole number"),
        ("model.score_unit.scale", float("nan"), "finite"),
        ("model.score_unit.scale", 10**400, "mistyped|finite"),
        ("model.notes.items.source", 5, "text"),
    ],
)
def test_unknown_and_mistyped_fields_are_refused(path, where, value, message):
    edit(path, where, value)
    with pytest.raises(FileError, match=message):
        storage.load(path)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ("graph.projections.0.weights.shape", [limits.MAX_SYNAPSES + 1], "synapses; the limit"),
        ("graph.populations.0.shape", [limits.MAX_NEURONS], "neurons; the limit"),
        ("graph.populations", [{}] * (limits.MAX_POPULATIONS + 1), "populations; the limit"),
        ("graph.projections", [{}] * (limits.MAX_PROJECTIONS + 1), "projections; the limit"),
        ("settings.steps", limits.MAX_STEPS + 1, "steps must be"),
        ("notes.items.source", "x" * 5_000_000, "bytes; the limit"),
    ],
    ids=["synapses", "neurons", "populations", "projections", "steps", "description"],
)
def test_a_network_past_a_limit_is_refused_before_it_is_unpacked(path, where, value, message):
    edit(path, f"model.{where}", value)
    assert_refused_cheaply(path, message)


def test_a_huge_file_is_refused_unread(path):
    with path.open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert_refused_cheaply(path, "bytes; the limit")


@pytest.mark.parametrize(("size", "message"), [(3 << 30, "the limit"), (100, "damaged")])
def test_a_member_is_never_unpacked_past_its_stated_size(path, size, message):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("network.json", bytes(20_000_000))
        archive.getinfo("network.json").file_size = size
    assert_refused_cheaply(path, message)


def test_a_huge_list_of_members_is_refused_unread(path):
    with zipfile.ZipFile(path, "w") as archive:
        for number in range(100):
            archive.writestr(f"{number}".ljust(60_000, "x"), b"")
    assert_refused_cheaply(path, "list of files")


def test_what_could_not_be_loaded_is_not_saved(path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(FileError, match=r"cannot write .* the limit is 100"):
        storage.save(Model(small_model().graph), path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"\x08\x07onnx", "pynq-snn convert"),
        (b"version https://git-lfs", "LFS"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    if content:
        (tmp_path / "net.snn").write_bytes(content)
    with pytest.raises(FileError, match=message):
        storage.load(tmp_path / "net.snn")
    with pytest.raises(FileError, match="folder"):
        storage.load(tmp_path)
