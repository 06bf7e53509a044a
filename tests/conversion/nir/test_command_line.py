"""From a NIR file to a result, as a user types it."""

import json
import shlex

import numpy as np
import pytest

import pynq_snn
from pynq_snn.cli import main
from tests.conversion.nir.helpers import DT, affine, flatten, lif, nir, simulate

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(8)
SERIES = RNG.normal(0, 1, (3, 40, 4)).round(3)
SENSOR = nir.NIRGraph.from_list(affine(RNG, 6, 4), lif(np.full(6, 4.0)))
PLAIN = f"--dialect nir --dt {DT}"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nir.write("sensor.nir", SENSOR)
    np.save("series.npy", SERIES)

    def command(line, status=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return command


def spikes_of(command, arguments):
    command(f"run net.snn {arguments} --output out.npz")
    return np.load("out.npz")["spikes"]


@pytest.mark.parametrize(
    "flags",
    ["--calibration series.npy", "--calibration one.csv --encoding spikes", "--input-range 4"],
)
def test_a_real_series(command, flags):
    rows = np.column_stack([np.arange(40) * DT, SERIES[0]])
    np.savetxt("one.csv", rows, "%g", ",", header="time,a,b,c,d", comments="")
    assert "warning" not in command(f"convert sensor.nir -o net.snn {PLAIN} {flags}").err
    expected = simulate(SENSOR, SERIES)
    assert expected.any()
    np.testing.assert_array_equal(spikes_of(command, "series.npy"), expected)
    np.testing.assert_array_equal(spikes_of(command, "one.csv"), expected[:1])
    held = simulate(SENSOR, np.repeat(SERIES[0][:, None], 9, axis=1))
    assert np.mean(spikes_of(command, "one.csv --encoding direct --steps 9") == held) > 0.99


def table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%g", ",", header=header, comments="")


def test_columns_are_found_by_the_names_of_the_calibration(command):
    table("one.csv", "a,b,c,d", SERIES[0])
    command(f"convert sensor.nir -o net.snn {PLAIN} --calibration one.csv --encoding spikes")
    expected = simulate(SENSOR, SERIES[:1])
    table("moved.csv", "D,c,battery,b,a", SERIES[0, :, :1:-1], np.ones(40), SERIES[0, :, 1::-1])
    np.testing.assert_array_equal(spikes_of(command, "moved.csv"), expected)
    table("renamed.csv", "p,q,r,u", SERIES[0])
    assert "taken by position" in command("run net.snn renamed.csv").err
    table("shifted.csv", "b,c,d,e", SERIES[0])
    assert "the network takes 'a', 'b', 'c', 'd'" in command("run net.snn shifted.csv", 1).err


def test_a_label_of_any_name_is_found_beside_known_columns(command):
    table("one.csv", "a,b,c,d,outcome", SERIES[0], np.arange(40) % 3)
    command(f"convert sensor.nir -o net.snn {PLAIN} --calibration one.csv")
    assert json.loads(command("run net.snn one.csv --json").out)["accuracy"] is not None


@pytest.mark.parametrize("header", ["", "seconds_elapsed,a,b,c,d", "timestamp_ms,u,y,v,w"])
def test_a_clock_of_any_name_is_no_value(command, header):
    command(f"convert sensor.nir -o net.snn {PLAIN} --input-range 4")
    table("one.csv", header, np.arange(40) * 0.25 + 7, SERIES[0])
    np.testing.assert_array_equal(spikes_of(command, "one.csv"), simulate(SENSOR, SERIES[:1]))


@pytest.mark.parametrize("header", ["time,a,b,c", ",a,b,c"])
def test_a_clock_does_not_stand_in_for_a_missing_column(command, header):
    command(f"convert sensor.nir -o net.snn {PLAIN} --input-range 4")
    table("one.csv", header, np.arange(40), SERIES[0, :, :3])
    assert "is an index or a time" in command("run net.snn one.csv", status=1).err


def test_python_reads_a_calibration_file_as_the_command_does(command):
    command(f"convert sensor.nir -o net.snn {PLAIN} --calibration series.npy")
    network = pynq_snn.convert("sensor.nir", "series.npy", dialect="nir", dt=DT)
    assert network.run(SERIES).digest == pynq_snn.load("net.snn").run(SERIES).digest


def test_fractions_are_never_truncated_and_clipping_is_reported(command):
    command(f"convert sensor.nir -o net.snn {PLAIN}")
    assert "--input-range" in command("run net.snn series.npy", status=1).err
    command(f"convert sensor.nir -o net.snn {PLAIN} --input-range 1")
    assert "values were clipped" in command("run net.snn series.npy").err


def test_the_rules_are_announced_found_and_shown(command):
    assert "assumed --dialect nir" in command("convert sensor.nir -o net.snn").err
    assert "nir (assumed)" in command("inspect net.snn").out
    command("convert sensor.nir -o net.snn --dialect nir --reset subtract --input-range 4")
    np.savez("example.npz", input=SERIES, output=spikes_of(command, "series.npy"))
    found = command("convert sensor.nir -o net.snn --example example.npz").err
    assert "matches" in found and "--reset subtract --dt 0.001" in found
    assert json.loads(command("inspect net.snn --json").out)["notes"]["reset"] == "subtract"
    assert "implausible" in command("convert sensor.nir -o net.snn --dialect sinabs").err


def test_an_export_converts_back(command):
    command(f"convert sensor.nir -o net.snn {PLAIN} --calibration series.npy")
    before = spikes_of(command, "series.npy")
    command("export net.snn -o exported.nir")
    command("convert exported.nir -o net.snn")
    np.testing.assert_array_equal(spikes_of(command, "series.npy"), before)


def test_events_give_one_digest_in_every_form(command, tmp_path):
    nodes = nir.Input(np.array([2, 5, 5])), flatten(), affine(RNG, 2, 50), lif(np.full(2, 4.0), 0.2)
    nir.write("camera.nir", nir.NIRGraph.from_list(*nodes))
    command(f"convert camera.nir -o net.snn {PLAIN}")
    x, y, p = RNG.integers(0, [[5], [5], [2]], (3, 300))
    t = np.sort(RNG.integers(0, 40_000, 300))
    raw = np.column_stack([x, y, p << 7, t >> 8, t & 255]).astype(np.uint8).tobytes()
    (tmp_path / "folder/1").mkdir(parents=True)
    (tmp_path / "folder/1/a.BIN").write_bytes(raw)
    np.save("tonic.npy", np.rec.fromarrays([x, y, t, p.astype(bool)], names="x,y,t,p"))
    np.savez("columns.npz", x=x, y=y, t=t, p=p)
    rows = np.column_stack([t, x, y, 2 * p - 1])
    np.savetxt("events.csv", rows, "%d", ",", header="timestamp,x,y,polarity")
    counts = np.zeros((1, 20, 2, 5, 5), np.uint8)
    np.add.at(counts[0], (t // 2000, p, y, x), 1)
    np.save("counts.npy", counts)

    def run(name, flags="--bin-us 2000"):
        return json.loads(command(f"run net.snn {name} {flags} --json").out)

    forms = ["counts.npy", "folder", "folder/1/a.BIN", "tonic.npy", "columns.npz", "events.csv"]
    assert len({run(name)["digest"] for name in forms}) == 1
    assert run("folder")["accuracy"] is not None
    assert run("folder", "")["mean_steps"] == 40
