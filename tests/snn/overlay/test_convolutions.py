"""The forms that keep the lanes busy in convolutions are used, and change no result."""

from dataclasses import replace

import numpy as np
import pytest

from pynq_snn.engine.job import Job
from pynq_snn.network import (
    Convolution,
    Dense,
    Graph,
    Identity,
    Input,
    Population,
    Settings,
    Window,
)
from pynq_snn.snn.compiler import compile_graph
from pynq_snn.snn.overlay import load_parameters
from pynq_snn.snn.overlay.mapping.placement import place_program
from pynq_snn.snn.overlay.mapping.schedule import JobKind, Schedule
from pynq_snn.snn.reference import ReferenceEngine
from tests.conformance import check_engine
from tests.snn.overlay.harness import CRAMPED, open_engine
from tests.strategies import Case
from tests.support import assert_same_outcome

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]

DESIGNS = {"cramped": CRAMPED, **{board: load_parameters(board) for board in ("pynq-z2", "zc706")}}
SAME = Window((3, 3), padding=(1, 1, 1, 1))


def folded(name, shape, rng):
    bias = rng.randint(-3000, 3000, (shape[0], 1, 1))
    return Population(name, shape, threshold=400, bias=bias, max_count=255)


def residual(shape, rng, *, depthwise=False, skip_weights=None):
    """Three layers, of which the first is added to the last."""
    channels = shape[0]
    second = rng.randint(-127, 128, (channels, 1 if depthwise else channels, 3, 3))
    skip = rng.randint(1, 500, channels) * rng.choice([-1, 1], channels)
    return Graph(
        Input((3, *shape[1:])),
        [folded(name, shape, rng) for name in "abc"],
        [
            Convolution("input", "a", rng.randint(-40, 41, (channels, 3, 3, 3)), window=SAME),
            Convolution("a", "b", second, window=SAME, groups=channels if depthwise else 1),
            Convolution("b", "c", rng.randint(-50, 51, (channels, channels, 3, 3)), window=SAME),
            Identity("a", "c", skip if skip_weights is None else skip_weights),
        ],
    )


def run(graph, parameters, steps=1, on_chip=None):
    """Returns the checked outcome, and the schedule of a batch."""
    program = compile_graph(graph, Settings(encoding="direct"))
    inputs = np.random.RandomState(0).randint(0, 256, (2, graph.input.size)).astype(np.uint8)
    job = Job(inputs, steps, record_potentials=(len(graph.populations),))
    with open_engine(program, parameters, on_chip) as engine:
        outcome = engine.run(job)
    assert_same_outcome(outcome, ReferenceEngine(program).run(job))
    placement = place_program(program, parameters, on_chip)[0]
    return outcome, Schedule(placement, JobKind.of(program, job, streams=False))


def tiles_of(schedule, name):
    return next(tiles for stage, tiles in schedule.stages.items() if stage.name == name)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("depthwise", "steps", "on_chip"), [(False, 1, 1), (True, 3, 0)])
def test_residual_blocks_conform_on_maps_that_no_block_divides(design, depthwise, steps, on_chip):
    graph = residual((16, 13, 11), np.random.RandomState(1), depthwise=depthwise)
    _, schedule = run(graph, DESIGNS[design], steps, on_chip)
    assert tiles_of(schedule, "c")[0].piece.stage.skip
    assert tiles_of(schedule, "b")[0].tables[0].diagonal == depthwise


@pytest.mark.parametrize("seed", range(12))
def test_strides_dilations_and_groups_conform(seed):
    rng = np.random.RandomState(seed)
    kernel, stride, dilation = (tuple(rng.randint(1, most + 1, 2).tolist()) for most in (4, 4, 2))
    window = Window(kernel, stride, padding=tuple(k // 2 for k in kernel * 2), dilation=dilation)
    source, groups = (8, 23, 29), int(rng.choice([1, 2, 8]))
    weights = rng.randint(-127, 128, (8, 8 // groups, *kernel)) * int(rng.choice([1, 3]))
    graph = Graph(
        Input(source),
        [folded("out", (8, *window.output_size(*source[1:])), rng)],
        [Convolution("input", "out", weights, window=window, groups=groups, bits=16)],
    )
    run(graph, list(DESIGNS.values())[seed % 3], on_chip=1)


def test_a_skip_conforms_beside_delays_early_exit_and_streams():
    rng = np.random.RandomState(0)
    shape, size = (8, 5, 5), 200
    graph = Graph(
        Input(shape, kind="counts", full_scale=9, max_count=9),
        [
            folded("a", shape, rng),
            folded("b", shape, rng),
            Population("out", 3, max_count=0, threshold=9000),
        ],
        [
            Convolution("input", "a", rng.randint(-90, 91, (8, 8, 3, 3)), window=SAME),
            Convolution("a", "b", rng.randint(-20, 21, (8, 8, 3, 3)), window=SAME, delays=2),
            Identity("a", "b", rng.randint(1, 500, 8)),
            Identity("b", "a", np.full(8, -30), delays=3),
            Dense("b", "out", rng.randint(-9, 10, (3, size))),
        ],
    )
    settings = Settings(encoding="spikes")
    program = compile_graph(graph, settings)
    assert tiles_of(place_program(program, CRAMPED, None)[0], "b")[0].piece.stage.skip
    job = Job(rng.randint(0, 10, (3, 10, size)).astype(np.int16), 10, margin=20_000)
    with open_engine(program, CRAMPED) as engine:
        check_engine(engine, Case(4 + 7 * 64, graph, settings, program, job))


def test_a_skip_with_a_weight_of_zero_stays_on_the_lanes():
    graph = residual((8, 6, 6), np.random.RandomState(0), skip_weights=np.arange(8))
    _, schedule = run(graph, CRAMPED)
    assert not tiles_of(schedule, "c")[0].piece.stage.skip


def test_an_event_of_a_narrow_layer_takes_one_access():
    graph = residual((16, 16, 16), np.random.RandomState(0))
    outcome, schedule = run(graph, DESIGNS["zc706"], on_chip=1)
    assert min(tiles_of(schedule, "b")[0].piece.tiling.block) >= 3
    assert outcome.hardware["busy:walk"] < 1.1 * outcome.hardware["busy:decode"]


def test_tiles_read_little_more_than_the_events_that_reach_them():
    graph = residual((16, 32, 32), np.random.RandomState(0))
    *hidden, last = graph.populations
    graph = Graph(graph.input, [*hidden, replace(last, max_count=0)], graph.projections)
    outcome, schedule = run(graph, DESIGNS["pynq-z2"], on_chip=1)
    assert len(tiles_of(schedule, "b")) >= 16
    # A tile of two rows sees four.
    assert outcome.hardware["busy:decode"] < 2.2 * outcome.events.sum()


def test_a_depthwise_table_is_in_proportion_to_its_weights():
    graph = residual((64, 25, 5), np.random.RandomState(0), depthwise=True)
    program = compile_graph(graph, Settings(encoding="direct"))
    (placement, *_) = place_program(program, DESIGNS["pynq-z2"], None)
    tables = {table for tile in tiles_of(placement, "b") for table in tile.tables}
    assert sum(8 * table.size * table.piece.lanes for table in tables) <= 8 * 64 * 9
