"""A population's parameters, as a `struct snn_layer` takes them."""

import math

import numpy as np

from pynq_snn.network import Population
from pynq_snn.snn.cpu.extension import extension
from pynq_snn.snn.cpu.folded.frames import RUN, CountLayout, distinct_rows, round_up
from pynq_snn.snn.cpu.memory import Struct, aligned
from pynq_snn.snn.cpu.plan import is_plain, low_inverse


def suits(p: Population, steps: int) -> bool:
    """In one step from rest, no decay, leak or reset has anything to act on."""
    at_rest = not (p.initial_potential.any() or p.initial_current.any())
    fires_at_once = p.opens == 0 < p.closes and p.ramp is None and (p.floor <= 0).all()
    return is_plain(p) or bool(steps == 1 and at_rest and fires_at_once)


def parameters(
    population: Population, frame: CountLayout, largest_sum: int, steps: int, batch: int
) -> Struct:
    lib, p = extension().lib, population
    start = int(np.abs(p.initial_potential.astype(np.int64)).max())
    fires_once = steps == 1 and p.fires and start + largest_sum <= lib.SNN_LARGEST_SCALED
    bias = p.per_neuron("bias") + p.per_neuron("initial_potential") * np.int32(fires_once)
    others = [p.per_neuron(name) for name in ("threshold", "initial_potential", "floor")]
    runs = round_up(batch * frame.slots, RUN) // RUN
    biases, bias_of = _by_run(frame, [bias], runs)
    kinds, kind_of = _by_run(frame, others, runs)
    # Idle slots have no input, and must stay silent.
    kinds = np.concatenate([np.maximum(kinds[:, :1], 1), kinds[:, 1:]], axis=1)
    thresholds = kinds[:, :1]
    is_exact = _divides_exactly(np.unique(thresholds), p.max_count)
    inverse = _high_inverse(thresholds) if is_exact else low_inverse(thresholds)
    return {
        "inverse_is_exact": is_exact,
        "keeps_potentials": not fires_once,
        "max_count": p.max_count,
        "runs": np.stack([bias_of, kind_of], axis=1),
        "biases": aligned(biases),
        "neurons": aligned(np.concatenate([inverse.view(np.int32), kinds], axis=1)),
    }


def _by_run(
    frame: CountLayout, values: list[np.ndarray], runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct runs, (runs, values, RUN), and which of them each run of a batch is."""
    by_slot = np.zeros((len(values), frame.slots), dtype=np.int32)
    by_slot[:, frame.slot_of] = values
    period = np.tile(by_slot, RUN // math.gcd(RUN, frame.slots))
    distinct, run_of = distinct_rows(period.reshape(len(values), -1, RUN).swapaxes(0, 1))
    return distinct, np.resize(run_of, runs)


def _high_inverse(thresholds: np.ndarray) -> np.ndarray:
    """The least float32 that is at least 1 / threshold."""
    nearest = (1 / thresholds).astype(np.float32)
    return np.where(nearest < 1 / thresholds, np.nextafter(nearest, np.float32(2)), nearest)


def _divides_exactly(thresholds: np.ndarray, max_count: int) -> bool:
    """The product never falls as v rises, so it is enough to try both sides of each multiple."""
    counts, inverse = np.arange(1, max_count + 1), _high_inverse(thresholds)[:, None]
    multiples = thresholds.astype(np.int64)[:, None] * counts
    at, below = ((multiples - k).astype(np.float32) * inverse for k in (0, 1))
    return bool((at >= counts).all() and (below < counts).all())
