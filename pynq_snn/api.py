"""The network as users hold it: a model that can run, save and show itself."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from pynq_snn import storage, zoo
from pynq_snn.analysis.describe import network_tables
from pynq_snn.common.options import given_options, lists_options
from pynq_snn.common.text import as_html, as_text
from pynq_snn.data import Dataset
from pynq_snn.data.events import Recordings
from pynq_snn.errors import FileError
from pynq_snn.network import Model
from pynq_snn.runtime import Result, Runner, Stream
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.jobs import Recorded
from pynq_snn.runtime.options import RunnerOptions, SettingsOptions, StreamOptions
from pynq_snn.runtime.run_settings import run_settings
from pynq_snn.runtime.stream import stream_options
from pynq_snn.snn.compiler.stored_rules import with_stored_rules

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from pynq_snn.analysis.mapping import BoardMapping


class Network(Model):
    """A graph with its default settings: `Network(graph, Settings(steps=16))`.

    Attributes:
        graph: The populations and projections.
        settings: How it runs, unless a run says otherwise.
        notes: Text by name, on where it came from.
        score_unit: What a score stands for in the original model's units, if that is known.
        classes: The original model's names or numbers for the outputs, if it had any.
        columns: The names of the input's values, by which a table's columns are put in order.
    """

    @lists_options(RunnerOptions)
    def run(
        self,
        data: ArrayLike | Dataset | Recordings,
        *,
        first_index: int = 0,
        pixel_max: float | None = None,
        time_first: bool = False,
        record_spikes: Recorded = False,
        record_potentials: Recorded = False,
        count_accesses: bool = False,
        progress: Callable[[int], object] | None = None,
        **options: "Unpack[RunnerOptions]",
    ) -> Result:
        """Compile, run and release. For repeated calls, keep a `runner`.

        The named arguments are those of `Runner.run`.
        """
        with self.runner(**options) as runner:
            return runner.run(
                data,
                first_index=first_index,
                pixel_max=pixel_max,
                time_first=time_first,
                record_spikes=record_spikes,
                record_potentials=record_potentials,
                count_accesses=count_accesses,
                progress=progress,
            )

    @lists_options(RunnerOptions)
    def runner(self, **options: "Unpack[RunnerOptions]") -> Runner:
        """Compile once, for repeated calls."""
        return Runner(self, **given_options(options, RunnerOptions))

    @lists_options(StreamOptions)
    def stream(self, **options: "Unpack[StreamOptions]") -> Stream:
        """Compile for a series that arrives some steps at a time."""
        return Stream(self, **stream_options(options))

    def mapping(
        self,
        board: str | None = None,
        *,
        on_chip: float | None = None,
        data: ArrayLike | Dataset | None = None,
        batch: int | None = None,
    ) -> "BoardMapping":
        """How the network maps onto a board's overlay, whether it fits, and its modelled speed.

        Args:
            board: A name such as "pynq-z2". By default it is this board, or else the ZC706.
            on_chip: The fraction of each synapse list that stays on chip; by default, the mapper
                chooses.
            data: The samples whose run is modelled. Without them, it is a long run on samples like
                those that the network was converted or tuned with.
            batch: The most samples in each call to the overlay.
        """
        from pynq_snn.analysis.activity import activity_of
        from pynq_snn.analysis.mapping import map_to_board

        placement = Placement(board=board, on_chip=on_chip, batch=batch)
        return map_to_board(self, placement, lambda: activity_of(self, data))

    @lists_options(SettingsOptions)
    def with_settings(self, **settings: "Unpack[SettingsOptions]") -> "Network":
        """The same network with other default settings."""
        changed = run_settings(self, given_options(settings, SettingsOptions))
        return replace(self, settings=changed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .snn file. A failure leaves any older file whole.

        A PSP method that is a function is stored as the levels that it gives.
        """
        storage.save(with_stored_rules(self), path)

    def __repr__(self) -> str:
        return as_text(network_tables(self))

    def _repr_html_(self) -> str:
        return as_html(network_tables(self))


def as_network(model: Model) -> Network:
    return Network(**{field.name: getattr(model, field.name) for field in fields(Model)})


def load(source: str | os.PathLike[str]) -> Network:
    """Open a .snn file, or one of the package's trained networks by name, such as "mnist1"."""
    path = Path(source)
    if isinstance(source, str) and source in zoo.NAMES and not path.is_file():
        path = zoo.path(source)
    elif not path.suffix and not path.exists():
        raise FileError(
            f"there is no file or trained network named '{source}'; "
            f"the trained networks are {', '.join(zoo.NAMES)}"
        )
    return as_network(storage.load(path))
