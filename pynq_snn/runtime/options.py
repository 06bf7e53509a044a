"""The keywords that say how and where a network runs, for editors and for `help`."""

from typing import Annotated, Literal, TypedDict

from pynq_snn.network.psp import Clusters, Draws, Method
from pynq_snn.network.settings import Encoding, Propagation
from pynq_snn.runtime.backends import Backend


class PropagationOptions(TypedDict, total=False):
    """The settings that a stream takes: its steps and encoding follow from what it is fed."""

    propagation: Annotated[Propagation, '"det" reaches every synapse, and "psp" a random part.']
    fold: Annotated[
        int | Literal["auto"], 'The steps that one step stands for; "auto" takes one step.'
    ]
    seed: Annotated[int, "Keys every random draw."]
    clusters: Annotated[Clusters | None, 'PSP clusters for each source: a number, or "sign".']
    bins: Annotated[int | None, "The bins of each PSP histogram."]
    method: Annotated[
        Method | None, "How PSP ends a list: a name, or a function (magnitudes, bins) -> levels."
    ]
    draws: Annotated[Draws | None, "Whether PSP's draws are low-discrepancy or independent."]


class _Placement(TypedDict, total=False):
    backend: Annotated[Backend, '"auto" takes the FPGA on a board, and the C engine elsewhere.']
    board: Annotated[str | None, "The board to emulate."]
    threads: Annotated[int | None, "The C engine's threads; by default, one for each core."]
    on_chip: Annotated[float | None, "The fraction of each synapse list that stays on chip."]


class SettingsOptions(PropagationOptions, total=False):
    """The fields of `Settings`. One that is left out keeps the network's own choice."""

    steps: Annotated[int | None, "Time steps for each sample; None is the length of a series."]
    encoding: Annotated[Encoding, 'How samples become spikes; "spikes" takes a series of counts.']
    early_exit: Annotated[float | None, "End a sample at this lead, in thresholds; None is off."]
    min_steps: Annotated[int, "The steps before an early exit."]
    unfolded_steps: Annotated[int | None, "The steps of a folded network when it must unfold."]


class StreamOptions(PropagationOptions, _Placement, total=False):
    first_index: Annotated[int, "The number of the first sample, which keys its draws."]
    bin_us: Annotated[int, "The microseconds in a step, for packets of events."]
    start_us: Annotated[int | None, "The time at which the first step of events starts."]
    downsample: Annotated[int, "Divides the events' x and y."]


class RunnerOptions(SettingsOptions, _Placement, total=False):
    batch: Annotated[int | None, "Samples for each call to the backend."]
