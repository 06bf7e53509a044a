import csv
import os
import signal
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from pynq_snn import BackendError, DataError, EnergyCosts, FileError, SettingsError, load, sweep
from pynq_snn.analysis.sweep.coarsen import coarsened
from pynq_snn.analysis.sweep.workers import WorkerPool
from tests.networks import IMAGES, LABELS, SERIES, default_rule, network, power_rule
from tests.support import need_tool

pytestmark = pytest.mark.slow

GRID = {
    "method": ["histogram", "random-index"],
    "clusters": [1, "sign"],
    "bins": 8,
    "bits": [None, 4],
    "prune": [0, 0.5],
    "steps": np.array([4, 9]),
    "seed": range(2),
}
FIRST_RELEASE = (
    "bits,prune,steps,encoding,propagation,early_exit,min_steps,seed,clusters,bins,method,dra"
    "ws,samples,accuracy,mean_steps,spikes,synaptic_updates,digest,source\n,0.0,,spikes,psp,,1"
    ",0,,,,,3,,30.0,1445.6666666666667,21249.666666666668,0b24c1adf4060b04461a388ab9433f614e8"
    "d74990a6af0086ad21fa2661ab98e,b0af200d5ba99b96\n"
)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    path = tmp_path_factory.mktemp("serial") / "sweep.csv"
    return sweep(network(), IMAGES, LABELS, grid=GRID, output=path), path.read_bytes()


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_a_row_is_the_run_that_it_names(serial):
    rows, text = serial
    assert len(rows) == len(list(csv.DictReader(text.decode().splitlines()))) == 64
    row = next(r for r in rows if (r["bits"], r["prune"], r["seed"]) == (None, 0, 1))
    settings = {name: row[name] for name in ("method", "clusters", "bins", "steps", "seed")}
    result = network().run(IMAGES, **settings)
    assert row["digest"] == result.digest
    assert row["accuracy"] == result.accuracy(LABELS)
    assert row["synaptic_updates"] == result.synaptic_updates
    assert len({row["digest"] for row in rows}) == 64


def test_det_runs_once_however_many_psp_choices_there_are():
    rows = sweep(network(), IMAGES, grid={"propagation": ["det", "psp"], "clusters": [1, 2, 4]})
    assert [row["clusters"] for row in rows] == [None, 1, 2, 4]
    assert rows[0]["accuracy"] is None


def test_coarsening_cuts_weights_and_levels():
    for projection in coarsened(network(), 3, 0.5).graph.projections:
        assert np.count_nonzero(projection.weights) <= projection.weights.size / 2
        assert max(len(np.unique(row)) for row in projection.weights) <= 7


def test_an_interrupted_sweep_resumes_with_the_same_file(serial, tmp_path):
    path, finished = tmp_path / "sweep.csv", []

    def interrupt(count):
        finished.append(count)
        if sum(finished) == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(network(), IMAGES, LABELS, grid=GRID, output=path, progress=interrupt)
    with Counting(2) as executor:
        rows = sweep(network(), IMAGES, LABELS, grid=GRID, output=path, executor=executor)
    assert executor.submitted == 44
    assert (rows, path.read_bytes()) == serial


def test_another_grid_keeps_the_earlier_rows(tmp_path):
    path = tmp_path / "sweep.csv"
    sweep(network(), IMAGES, grid={"steps": [1, 2]}, output=path)
    assert len(sweep(network(), IMAGES, grid={"steps": [2, 3]}, output=path)) == 2
    assert len(path.read_text().splitlines()) == 4


@pytest.mark.parametrize(
    "other", [(network(1), IMAGES, LABELS), (network(), IMAGES[::-1], LABELS), (network(), IMAGES)]
)
def test_rows_from_another_source_are_never_mixed_in(serial, tmp_path, other):
    path = tmp_path / "sweep.csv"
    path.write_bytes(serial[1])
    with pytest.raises(FileError, match="another network, data or labels"):
        sweep(*other, grid=GRID, output=path)
    assert path.read_bytes() == serial[1]


@pytest.mark.parametrize("other", [SERIES.reshape(9, 10, 20), SERIES.view(np.int8)])
def test_the_same_bytes_in_another_shape_or_type_are_another_source(tmp_path, other):
    options = {"grid": {"encoding": "spikes"}, "output": tmp_path / "sweep.csv"}
    sweep(network(), SERIES, **options)
    with pytest.raises(FileError, match="another network, data or labels"):
        sweep(network(), other, **options)


def test_a_file_of_the_first_release_resumes(tmp_path):
    path = tmp_path / "sweep.csv"
    path.write_text(FIRST_RELEASE)
    with pytest.raises(FileError, match="another network"):
        sweep(network(), SERIES.reshape(9, 10, 20), grid={"encoding": "spikes"}, output=path)
    with Counting(1) as executor:
        rows = sweep(network(), SERIES, grid={"encoding": "spikes"}, output=path, executor=executor)
    assert executor.submitted == 0
    assert rows[0]["digest"] == network().run(SERIES, encoding="spikes").digest


def test_a_first_release_file_resumes_on_a_network_that_has_gained_its_activity(tmp_path):
    path = tmp_path / "sweep.csv"
    path.write_text(FIRST_RELEASE)
    noted = replace(network(), notes={"activity": "{}"})
    with Counting(1) as executor:
        sweep(noted, SERIES, grid={"encoding": "spikes"}, output=path, executor=executor)
    assert executor.submitted == 0


def test_sweeps_that_run_at_once_share_a_file(tmp_path):
    path = tmp_path / "sweep.csv"

    def own_seeds(first):
        return sweep(network(), IMAGES, grid={"seed": range(first, first + 10)}, output=path)

    with ThreadPoolExecutor(4) as pool:
        assert list(map(len, pool.map(own_seeds, range(0, 40, 10)))) == [10] * 4
    with path.open() as file:
        assert sorted(int(row["seed"]) for row in csv.DictReader(file)) == list(range(40))
    assert list(tmp_path.iterdir()) == [path]


def test_workers_report_errors_and_their_own_loss():
    with WorkerPool(1) as pool:
        assert pool.submit(os.getpid).result() != os.getpid()
        assert isinstance(pool.submit(int, "x").exception(), ValueError)
        assert isinstance(pool.submit(os._exit, 1).exception(), BrokenExecutor)


def test_a_file_that_is_not_a_sweep_is_left_alone(tmp_path):
    path = tmp_path / "notes.csv"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(FileError, match="not a sweep"):
        sweep(network(), IMAGES, grid={}, output=path)
    assert path.read_text() == "a,b\n1,2\n"


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"cluster": [1]}, "no axis 'cluster'"),
        ({"bins": []}, "no values"),
        ({"bits": [1]}, "bits"),
        ({"prune": [1.0]}, "prune"),
        ({"seed": range(1000), "steps": range(1, 1000)}, "limit"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(grid, cause):
    with pytest.raises(SettingsError, match=cause):
        sweep(network(), IMAGES, grid=grid)


def test_a_workers_error_reaches_the_caller():
    with ThreadPoolExecutor(2) as executor, pytest.raises(DataError, match="labels"):
        sweep(network(), IMAGES, LABELS[:5], grid=GRID, executor=executor)


def test_a_broken_pool_says_how_to_resume():
    class Broken:
        def submit(self, *arguments):
            future = Future()
            future.set_exception(BrokenExecutor("a process died"))
            return future

    with pytest.raises(BackendError, match="resume"):
        sweep(network(), IMAGES, grid=GRID, executor=Broken())


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_file(serial, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    path, finished = tmp_path / "sweep.csv", []
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        address, victim = client.run(os.getpid).popitem()
        # Frozen, it keeps tasks that the sweep needs. Else a busy machine may finish them all
        # before the kill, and the loss would go unseen.
        os.kill(victim, signal.SIGSTOP)

        def kill_a_worker(count):
            finished.append(count)
            if sum(finished) == 3:
                os.kill(victim, signal.SIGKILL)

        rows = sweep(
            network(),
            IMAGES,
            LABELS,
            grid=GRID,
            output=path,
            executor=client.get_executor(),
            progress=kill_a_worker,
        )
        assert address not in client.nthreads()
    assert (rows, path.read_bytes()) == serial


def test_events_are_binned_for_the_longest_point():
    events = np.zeros(40, [(name, np.int64) for name in "txp"])
    events["t"], events["x"] = np.arange(40) * 500, np.arange(40) % 20
    short = network().with_settings(encoding="spikes", steps=5)
    rows = sweep(short, [events], grid={"steps": [5, 20]})
    assert [row["digest"] for row in rows] == [short.run([events], steps=n).digest for n in (5, 20)]


def test_white_may_be_named_and_is_part_of_the_source():
    dim = IMAGES // 16
    named, plain = (sweep(network(), dim, grid={}, pixel_max=white)[0] for white in (15, 255))
    assert named["digest"] == network().run(dim, pixel_max=15).digest
    assert named["source"] != plain["source"]


def test_arguments_of_the_wrong_kind_are_explained(tmp_path):
    with pytest.raises(SettingsError, match="give a network"):
        sweep("mnist1", IMAGES, grid={})
    with pytest.raises(SettingsError, match="a grid is a dict"):
        sweep(network(), IMAGES, grid=[8, 32])
    with pytest.raises(SettingsError, match="give an executor"):
        sweep(network(), IMAGES, grid={}, executor=2)
    with pytest.raises(FileError, match="is a directory"):
        sweep(network(), IMAGES, grid={}, output=tmp_path)


def test_energy_is_that_of_a_counted_run_at_each_fraction():
    grid = {"propagation": ["det", "psp"], "on_chip": [0, 0.5]}
    for row in sweep(network(), IMAGES, grid=grid):
        counted = network().run(IMAGES, propagation=row["propagation"], count_accesses=True)
        energy = counted.energy(row["on_chip"], EnergyCosts(on_chip=1e12, off_chip=1e12))
        assert row["modelled_joules"] == counted.energy(row["on_chip"]).total
        assert (row["on_chip_accesses"], row["off_chip_accesses"]) == pytest.approx(energy[1:])
    assert sweep(network(), IMAGES, grid={}, energy=True, on_chip=0.5) == [row]


def test_energy_joins_the_rows_of_a_file_and_stays(tmp_path):
    options = {"grid": {"steps": [2, 3]}, "output": tmp_path / "sweep.csv"}
    plain = sweep(network(), IMAGES, **options)
    assert "joules" not in options["output"].read_text()
    with_energy = sweep(network(), IMAGES, energy=True, **options)
    with Counting(1) as executor:
        assert sweep(network(), IMAGES, executor=executor, **options) == plain
        assert sweep(network(), IMAGES, executor=executor, energy=True, **options) == with_energy
    assert executor.submitted == 0
    assert len(options["output"].read_text().splitlines()) == 3
    other = sweep(network(), IMAGES, energy=True, on_chip=1, **options)
    assert other[0]["modelled_joules"] < with_energy[0]["modelled_joules"]


def test_a_board_adds_its_estimated_cycles():
    rows = sweep(network(), IMAGES, grid={"steps": [4, 16]}, board="zc706")
    assert rows[0]["cycles_from"] == "estimate"
    assert 0 < 2 * rows[0]["modelled_cycles"] < rows[1]["modelled_cycles"]
    dim = sweep(network(), IMAGES // 16, grid={"steps": 4}, board="zc706", pixel_max=15)
    assert dim[0]["modelled_cycles"] == pytest.approx(rows[0]["modelled_cycles"], rel=0.05)


def test_the_emulator_gives_its_own_cycles_and_the_same_energy():
    pytest.importorskip("pynq")
    need_tool("c++")
    place = {"backend": "emulator", "board": "zc706"}
    (row,) = sweep(network(), IMAGES, grid={}, energy=True, **place)
    cycles = network().run(IMAGES, **place).hardware["modelled_cycles"]
    assert (row["cycles_from"], row["modelled_cycles"]) == ("emulator", cycles / len(IMAGES))
    assert row["modelled_joules"] == network().run(IMAGES, count_accesses=True).energy().total


def test_rules_of_one_name_keep_rows_of_their_own_even_on_other_processes():
    rules = [lambda m, bins, power=power: power_rule(power, m, bins) for power in (0.5, 2)]
    grid = {"method": ["histogram", default_rule, *rules], "bits": [None, 4]}
    with WorkerPool(1) as pool:
        rows = sweep(network(), IMAGES, grid=grid, executor=pool)
    names = [row["method"] for row in rows[::2]]
    assert names == ["histogram", "default_rule", "<lambda>", "<lambda>#2"]
    assert [row["digest"] for row in rows[:2]] == [row["digest"] for row in rows[2:4]]
    assert [row["digest"] for row in rows[4::2]] == [
        network().run(IMAGES, method=rule).digest for rule in rules
    ]


def test_an_edited_rule_runs_again_and_an_unchanged_one_does_not(tmp_path):
    for power, runs in ((1, 2), (2, 2), (1, 0)):
        rule = partial(power_rule, power)
        grid = {"method": rule, "steps": [3, 10]}
        with Counting(1) as pool:
            rows = sweep(network(), IMAGES, grid=grid, output=tmp_path / "a.csv", executor=pool)
        assert pool.submitted == runs
        assert rows[1]["digest"] == network().run(IMAGES, method=rule).digest


def test_a_networks_own_rule_follows_the_axes(tmp_path):
    own = network().with_settings(method=partial(power_rule, 0.5))
    grid = {"propagation": ["det", "psp"], "bins": [4, 32]}
    digests = [own.run(IMAGES, **x).digest for x in ({"propagation": "det"}, {"bins": 4}, {})]
    assert [row["digest"] for row in sweep(own, IMAGES, grid=grid)] == digests
    assert sweep(own, IMAGES, grid={"method": None})[0]["digest"] == network().run(IMAGES).digest
    own.save(tmp_path / "own.snn")
    assert sweep(load(tmp_path / "own.snn"), IMAGES, grid={})[0]["digest"] == digests[2]
    with pytest.raises(SettingsError, match="32 bins, not 4"):
        sweep(load(tmp_path / "own.snn"), IMAGES, grid=grid)
