"""The rules that a NIR file leaves open, and how each framework settles them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import get_args

import numpy as np

from pynq_snn.common.fields import Fields
from pynq_snn.conversion.nir.circuit import (
    FILTER_KINDS,
    FIRING_KINDS,
    Circuit,
    CircuitNode,
    Floats,
    listed,
)
from pynq_snn.errors import ConversionError
from pynq_snn.network.populations import MAX_NEURON_COUNT, Score

_USUAL_DTS = (1.0, 1e-1, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 1e-4, 1e-5, 1e-6)
# A Norse file whose time constants are at least this long has them in plain seconds.
_NORSE_SECONDS = 1e-3
# Norse's default step, and the fewest of them in a time constant for which it is believed.
_NORSE_DT = 1e-3
_NORSE_FEWEST_STEPS = 3
_ROCKPOOL_DT = 1e-3

# snnTorch resets a step after the spike, unless the reset is `-immediate`.
RESETS = ("zero", "subtract", "none", "zero-immediate", "subtract-immediate")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How one framework runs the nodes that it exports."""

    dt: float | None = None  # None: read from the parameters
    reset: str = "zero"
    resets_late: bool = False  # in the step after the spike
    fires_at_threshold: bool = False
    max_count: int = 1
    exponential: bool = False  # decays by exp(-dt / tau), not 1 - dt / tau
    clamps_decay: bool = False
    starts_at_rest: bool = False  # the membrane potential starts at v_leak, not 0
    adds_input_unscaled: bool = False  # input joins a current, or an IF's potential, without dt
    writes_unit_r: bool = False


DIALECTS = {
    "nir": Dialect(),
    "snntorch": Dialect(dt=1e-4, reset="subtract", resets_late=True, clamps_decay=True),
    "sinabs": Dialect(
        dt=1.0,
        reset="subtract",
        fires_at_threshold=True,
        max_count=MAX_NEURON_COUNT,
        exponential=True,
        writes_unit_r=True,
    ),
    "spikingjelly": Dialect(fires_at_threshold=True, starts_at_rest=True),
    "norse": Dialect(dt=1e-6, starts_at_rest=True, adds_input_unscaled=True, writes_unit_r=True),
    "rockpool": Dialect(
        reset="subtract", fires_at_threshold=True, max_count=MAX_NEURON_COUNT, exponential=True
    ),
}


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Everything that must be known, beyond the file, to run it."""

    name: str
    dt: float
    reset: str
    # The nodes that have a reset of their own.
    node_resets: tuple[tuple[str, str], ...] = ()
    readout: Score | None = None
    v_min: float
    max_count: int
    # Sinabs scales a leaky neuron's input by 1 - decay. By default LIF does so, and ExpLeak not.
    norm_input: bool | None = None
    # The file is from `export_nir`, and its metadata holds each node's rules.
    is_own_export: bool = False

    @property
    def dialect(self) -> Dialect:
        return DIALECTS[self.name]

    @property
    def mechanism(self) -> str:
        """zero, subtract or none, whatever its timing."""
        return self.reset.removesuffix("-immediate")

    @property
    def resets_late(self) -> bool:
        return self.dialect.resets_late and self.reset in ("zero", "subtract")

    def own_reset(self, node: str) -> str | None:
        return next((reset for name, reset in self.node_resets if _names(name, node)), None)

    def for_node(self, node: str) -> Rules:
        return replace(self, reset=self.own_reset(node) or self.reset)

    def flags(self) -> str:
        resets = ",".join([self.reset, *map("=".join, self.node_resets)])
        resets = f"'{resets}'" if self.node_resets else resets
        flags = f"--dialect {self.name} --reset {resets} --dt {self.dt:g}"
        if self.readout:
            flags += f" --readout {self.readout}"
        if self.name == "sinabs" or self.v_min > -math.inf:
            flags += f" --v-min={self.v_min:g}"
        if self.max_count != self.dialect.max_count:
            flags += f" --max-count {self.max_count}"
        if self.norm_input is not None:
            flags += f" --norm-input {'yes' if self.norm_input else 'no'}"
        return flags


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user settled. None leaves a rule to the dialect."""

    dialect: str | None = None
    dt: float | None = None
    reset: str | None = None
    node_resets: tuple[tuple[str, str], ...] = ()
    readout: Score | None = None
    v_min: float | None = None
    max_count: int | None = None
    norm_input: bool | None = None

    def __post_init__(self) -> None:
        for flag, value, known in (
            ("dialect", self.dialect, tuple(DIALECTS)),
            ("readout", self.readout, get_args(Score)),
            *(("reset", reset, RESETS) for reset in (self.reset, *dict(self.node_resets).values())),
        ):
            if value is not None and value not in known:
                raise ConversionError(f"unknown {flag} {value!r}: choose from {', '.join(known)}")
        fields = Fields(self, "conversion", ConversionError)
        fields.real("dt", optional=True)
        fields.whole("max_count", 1, MAX_NEURON_COUNT, optional=True)
        fields.instance("norm_input", bool, optional=True)
        if self.norm_input is not None and self.dialect != "sinabs":
            raise ConversionError("--norm-input is a setting of Sinabs: add --dialect sinabs")
        if self.dt is not None and self.dt <= 0:
            raise ConversionError(f"--dt must be a positive number of seconds, not {self.dt}")
        if self.v_min is not None and not (isinstance(self.v_min, Real) and self.v_min < math.inf):
            raise ConversionError(
                f"--v-min must be a number, or -inf for no bound, not {self.v_min}"
            )

    def rules(self, circuit: Circuit) -> Rules:
        name = self.dialect or "nir"
        dialect = DIALECTS[name]
        default_v_min = _sinabs_bound(circuit) if name == "sinabs" else -math.inf
        firing = [node.name for node in circuit.of_kind("IF", "LIF", "CubaLIF")]
        for wanted, _ in self.node_resets:
            if not any(_names(wanted, node) for node in firing):
                raise ConversionError(
                    f"a reset is given for {wanted!r}, but the nodes that fire are "
                    f"{listed(firing, most=12)}"
                )
        exported = circuit.own_metadata().fields
        return Rules(
            name=name,
            dt=float(self.dt or _exporters_dt(name, circuit) or likely_dt(circuit)),
            reset=self.reset or dialect.reset,
            node_resets=self.node_resets,
            readout=self.readout or _exported_readout(exported),
            v_min=default_v_min if self.v_min is None else float(self.v_min),
            max_count=self.max_count or dialect.max_count,
            norm_input=self.norm_input,
            is_own_export=bool(exported) and name == "nir" and not (self.reset or self.node_resets),
        )

    def assumptions(self, circuit: Circuit, rules: Rules) -> list[str]:
        """An announcement for each rule that neither the user nor the file gave."""
        messages = []
        if self.dialect is None and not rules.is_own_export:
            likely = likely_dialect(circuit)
            hint = f" Its parameters look like an export from {likely}." if likely else ""
            messages.append(
                "a NIR file does not say which framework's rules it follows; "
                f"assumed {rules.flags()}.{hint} Choose with --dialect "
                f"({', '.join(DIALECTS)}), or let --example find out"
            )
        elif self.dt is None and rules.dialect.dt is None and _metadata_dt(circuit) is None:
            if not (rules.name == "rockpool" and _rockpool_dt(circuit)):
                messages.append(f"the file has no time step; assumed --dt {rules.dt:g}")
        elif self.dt is None and rules.dialect.dt not in (None, rules.dt):
            messages.append(
                f"{rules.name}'s usual --dt {rules.dialect.dt:g} is implausible for this file's "
                f"time constants; assumed --dt {rules.dt:g}. Pass the step it was trained with"
            )
        if self.v_min is None and rules.v_min > -math.inf:
            messages.append(
                "Sinabs does not export min_v_mem. This looks like a converted CNN, which it "
                f"bounds, so assumed --v-min={rules.v_min:g}; --v-min=-inf removes the bound"
            )
        elif self.v_min is None and rules.name == "sinabs" and circuit.of_kind("IF"):
            messages.append(
                "Sinabs does not export min_v_mem; assumed no lower bound, as in layers built by "
                "hand. For a network from sinabs.from_model, pass --v-min=-1"
            )
        nodes = circuit.of_kind("LIF", "CubaLIF")
        is_open = self.reset is None and not all(rules.own_reset(node.name) for node in nodes)
        if self.dialect == "snntorch" and is_open:
            messages.append(
                "snnTorch does not export its reset_mechanism; assumed its default, "
                "--reset subtract"
            )
        if rules.resets_late and self.reset == "zero" and circuit.of_kind("CubaLIF"):
            messages.append(
                "snnTorch does not export reset_delay; assumed its default. "
                "For reset_delay=False, pass --reset zero-immediate"
            )
        return messages


def split_resets(
    given: str | Mapping[str, str] | None,
) -> tuple[str | None, tuple[tuple[str, str], ...]]:
    """The reset of all nodes and those of single nodes, from a mapping or "zero,out=none"."""
    if isinstance(given, Mapping):
        return None, tuple((str(name), reset) for name, reset in given.items())
    if given is None:
        return None, ()
    parts = [part.strip().rpartition("=") for part in str(given).split(",")]
    shared = [reset for name, _, reset in parts if not name]
    if len(shared) > 1:
        raise ConversionError(
            f"the reset {given!r} has several rules for all nodes; write NODE=RULE"
        )
    return next(iter(shared), None), tuple((name, reset) for name, _, reset in parts if name)


def likely_dt(circuit: Circuit) -> float:
    """The step that the file states or implies, or else a usual one that its neurons allow."""
    known = _metadata_dt(circuit) or _implied_dt(circuit)
    if known:
        return known
    shortest = _shortest_time(circuit)
    if shortest >= 1:
        return 1.0
    return 1e-4 if shortest > 0.999e-4 else min(1e-6, 10.0 ** math.floor(math.log10(shortest)))


def possible_dts(circuit: Circuit) -> list[float]:
    """The usual steps that are shorter than every time constant, but not a thousand times."""
    shortest = _shortest_time(circuit)
    return [dt for dt in _USUAL_DTS if 0.999 < shortest / dt < 1000]


def likely_dialect(circuit: Circuit) -> str | None:
    """The exporter whose habits the parameters show. It is a hint: files can be edited."""
    neurons = _neurons(circuit)
    if not neurons:
        return None
    if _rockpool_dt(circuit):
        return "rockpool"
    kinds, implied = {node.kind for node in neurons}, _implied_dt(circuit)
    if all((node.array("r", finite=False) == 1).all() for node in neurons):
        shortest = _shortest_time(circuit)
        if shortest >= 1:
            return "sinabs"
        return "norse" if shortest < 1e-4 or "CubaLIF" in kinds else None
    if implied == 1e-4 and kinds <= {"LIF", "CubaLIF"}:
        return "snntorch"
    return "spikingjelly" if implied else None


def lowest_threshold(circuit: Circuit) -> float:
    """The smallest positive threshold, or infinity if there is none."""
    thresholds = [node.array("v_threshold") for node in circuit.of_kind("IF", "LIF", "CubaLIF")]
    return _smallest_positive(thresholds)


def _exporters_dt(name: str, circuit: Circuit) -> float | None:
    """Norse's exporter scales times by an argument; a file in plain seconds has another step."""
    if name == "rockpool":
        return _rockpool_dt(circuit) or _ROCKPOOL_DT
    shortest = _shortest_time(circuit)
    if name != "norse" or not _NORSE_SECONDS <= shortest < math.inf:
        return DIALECTS[name].dt
    is_usual = _NORSE_FEWEST_STEPS * _NORSE_DT <= shortest < 1
    return _metadata_dt(circuit) or (_NORSE_DT if is_usual else None)


def _rockpool_dt(circuit: Circuit) -> float | None:
    """Rockpool writes r = exp(-dt / tau) × tau / dt, which gives dt, a round number."""
    neurons = _neurons(circuit)
    steps = set()
    for node in neurons:
        tau, r = (_time_constants(node) or [np.zeros(1)])[-1], node.array("r", finite=False).ravel()
        if tau.size != r.size or not ((tau > 0) & (r > 0) & np.isfinite(tau + r)).all():
            return None
        # Solve x exp(x) = 1 / r for x = dt / tau, by Newton's method.
        x = math.log1p(1 / r[0])
        for _ in range(20):
            x -= (x - math.exp(-x) / r[0]) / (1 + x)
        dt = float(f"{x * tau[0]:.1e}")
        euler = np.allclose(r, tau / dt, rtol=1e-5, atol=0)
        if euler or not np.allclose(r, np.exp(-dt / tau) * tau / dt, rtol=1e-5, atol=0):
            return None
        steps.add(dt)
    return steps.pop() if len(steps) == 1 else None


def _names(name: str, node: str) -> bool:
    """A module's name also stands for the nodes inside it, such as 'name.lif'."""
    return node == name or node.startswith(f"{name}.")


def _exported_readout(metadata: Mapping[str, object]) -> Score | None:
    return next((score for score in get_args(Score) if str(metadata.get("readout")) == score), None)


def _smallest_positive(arrays: list[Floats]) -> float:
    return min((float(each[each > 0].min(initial=math.inf)) for each in arrays), default=math.inf)


def _neurons(circuit: Circuit) -> list[CircuitNode]:
    return [node for node in circuit.of_kind(*FIRING_KINDS, *FILTER_KINDS) if "r" in node.fields]


def _time_constants(node: CircuitNode) -> list[Floats]:
    keys = [key for key in ("tau_syn", "tau_mem", "tau") if key in node.fields]
    return [node.array(key, finite=False).ravel() for key in keys]


def _shortest_time(circuit: Circuit) -> float:
    times = [times for node in _neurons(circuit) for times in _time_constants(node)]
    times += [node.array("delay").ravel() for node in circuit.of_kind("Delay")]
    return _smallest_positive(times)


def _metadata_dt(circuit: Circuit) -> float | None:
    try:
        dt = CircuitNode("graph", "NIRGraph", circuit.metadata).array("dt")
    except ConversionError:
        return None
    return float(dt.item()) if dt.size == 1 and dt.item() > 0 else None


def _implied_dt(circuit: Circuit) -> float | None:
    """Exporters make a neuron's input gain 1 by writing r = tau / dt, or 1 / dt without a leak."""
    steps = set()
    for node in _neurons(circuit):
        r = node.array("r", finite=False).ravel()
        tau = (_time_constants(node) or [np.ones(1)])[-1]
        if (r == 1).all() or tau.size not in (1, r.size):
            continue
        with np.errstate(all="ignore"):
            ratios = tau / r
        ratios = ratios[np.isfinite(ratios)]
        # Only a round number is a time step, and not a gain that happens to be uniform.
        rounded = float(f"{ratios[0]:.0e}") if ratios.size else 0.0
        if rounded > 0 and np.allclose(ratios, rounded, rtol=1e-4, atol=0):
            steps.add(rounded)
    if len(steps) == 1 and max(steps) <= _shortest_time(circuit) * 1.001:
        return max(steps)
    return None


def _sinabs_bound(circuit: Circuit) -> float:
    """Sinabs bounds v at minus the threshold in the bias-free CNNs that it converts for its chips.

    SpikingLayers built by hand have no bound by default, and the file does not tell the two apart.
    """
    neurons = _neurons(circuit)
    biased = any(node.array("bias").any() for node in circuit.of_kind("Affine", "Conv2d"))
    if biased or not circuit.of_kind("Conv2d") or {node.kind for node in neurons} != {"IF"}:
        return -math.inf
    return -lowest_threshold(circuit)
