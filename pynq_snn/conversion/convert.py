"""`convert`: one way in for every kind of model."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pynq_snn.analysis.activity import as_data, with_activity
from pynq_snn.api import Network
from pynq_snn.common.options import check_names, lists_options
from pynq_snn.common.progress import Progress, counts_samples, progress_bar
from pynq_snn.conversion.ann_options import AnnOptions
from pynq_snn.conversion.calibrated import CalibratedAnn, as_fractions, calibrate
from pynq_snn.conversion.calibration import CalibrationFile, as_samples, is_read_like_a_file
from pynq_snn.conversion.coded_network import CodedNetwork
from pynq_snn.conversion.keywords import ConvertKeywords, FileKeywords
from pynq_snn.conversion.kinds import SpikingKind, kind_of
from pynq_snn.conversion.level_coding import level_coded
from pynq_snn.conversion.rate_search import best_rate_coded
from pynq_snn.conversion.report import Report
from pynq_snn.data import Dataset, fit, fit_labels, read_dataset, samples_of
from pynq_snn.data.events import Recordings, is_events
from pynq_snn.data.objects import is_data_set
from pynq_snn.data.uneven import is_uneven
from pynq_snn.errors import DataError, SettingsError
from pynq_snn.network import Model

if TYPE_CHECKING:
    from typing_extensions import Unpack

NO_REPORT = "the report compares a network with its ANN, and this model is not one"
# The flags of the command that act on the converted network.
_METHODS = {"output": "save", "report": "report", "report_data": "report", "plot": "report().plot"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConvertedNetwork(Network):
    """A network fresh from `convert`. Unlike one that was loaded, it remembers its ANN."""

    _origin: tuple[CodedNetwork, CalibratedAnn] | None = None

    @counts_samples("comparing")
    def report(
        self, data: Any = None, *, progress: Progress | None = None, **settings: Any
    ) -> Report:
        """Compare each layer with the float model's.

        Args:
            data: Raw samples, a `Dataset` or a path. By default, the calibration data.
            progress: A function that is told how many samples have just been processed.
            **settings: Changes to the `Settings`, as in `report(steps=8, propagation="psp")`.
        """
        if self._origin is None:
            raise SettingsError(NO_REPORT)
        coded, calibrated = self._origin
        if is_read_like_a_file(data):
            data = read_dataset(data, self)
        # The report measures what a run would only warn of.
        model = replace(self, notes={}).with_settings(**settings)
        if model.settings.encoding == "spikes":
            raise SettingsError("the float model takes no spike trains; choose another encoding")
        return Report(replace(coded, model=model), calibrated, samples_of(data, self), progress)

    @progress_bar("running the float model")
    def float_accuracy(self, data: Any, labels: ArrayLike | None = None) -> float:
        """The fraction of samples that the ANN gets right, to compare with `Result.accuracy`.

        The ANN is the float graph that `convert` imported, before any pruning. It is given the
        input as the spiking network is: rounded, and clipped to the calibrated range.

        Args:
            data: Raw samples, a `Dataset`, a loader or a path.
            labels: One for each sample, unless the data brings its own.
        """
        if self._origin is None:
            raise SettingsError(
                "this network was not converted from an ANN, so it has no such figure"
            )
        if is_read_like_a_file(data) or is_data_set(data):
            data = read_dataset(data, self)
        labels = getattr(data, "labels", None) if labels is None else labels
        if labels is None:
            raise DataError("this data has no labels; give them as the second argument")
        calibrated = self._origin[1]
        samples = as_samples(samples_of(data, self), "the data")
        integers = fit(samples, calibrated.input, series=False)
        scores = calibrated.original.scores(as_fractions(integers, calibrated.input))
        classes = fit_labels(labels, len(scores), scores.shape[1], self.classes)
        return int((scores.argmax(axis=1) == classes).sum()) / len(scores)


@lists_options(ConvertKeywords)
@counts_samples("converting")
def convert(
    model: Any,
    calibration: Any = None,
    *,
    progress: Progress | None = None,
    **options: "Unpack[ConvertKeywords]",
) -> ConvertedNetwork:
    """Turn a trained model into a spiking network. For an ANN, its `report()` compares the two.

    The model's input is `(sample × scale - mean) / std`. An option that is None has its default,
    and one that does not suit the kind of model is an error. Those from `labels` to `background`
    say how to read the calibration data, as in `read_dataset`. Those from `coding` to `fine_tune`
    are for ANNs, but a spiking model takes `max_count` and `reset` too.

    Args:
        model: An ONNX or TFLite file, a ModelProto, a torch.nn.Module, a NIR file or graph, or a
            folder of Spike-by-Spike weights.
        calibration: A few hundred raw training samples, as an array, a DataLoader or a path. An
            ANN needs them.
        progress: A function that is told how many samples have just been processed.
    """
    for name, method in _METHODS.items():
        if name in options:
            raise SettingsError(f"convert takes no {name!r}; call {method}() on its result")
    check_names(options, [*ConvertKeywords.__annotations__, "calibration", "progress"])
    if not (progress is None or callable(progress)):
        raise SettingsError(f"progress takes a function, such as print, not {progress!r}")
    kind = kind_of(model)
    given = {k: v for k, v in {**options, "calibration": calibration}.items() if v is not None}
    reading = {name: given[name] for name in FileKeywords.__annotations__ if name in given}
    stray = [name for name in reading if name not in kind.options]
    # Events are binned, and series may differ in length, so a spiking model has them all read.
    has_items = isinstance(kind, SpikingKind) and (
        is_data_set(calibration) or is_events(calibration) or is_uneven(calibration)
    )
    is_unread = not (calibration is None or isinstance(calibration, Dataset | Recordings))
    if is_read_like_a_file(calibration) or (is_unread and (has_items or stray)):
        given["calibration"] = CalibrationFile.of(calibration, reading)
        given = {name: value for name, value in given.items() if name not in reading}
    elif stray:
        fault = "none was given" if calibration is None else "this has been read already"
        raise SettingsError(f"{stray[0]} says how to read calibration data, and {fault}")
    check_names(given, kind.options, f"converting {kind.name} has no option")
    if isinstance(kind, SpikingKind):
        return ConvertedNetwork(**_parts(kind.to_model(model, progress=progress, **given)))
    calibration = given.pop("calibration", None)
    return _converted(model, calibration, AnnOptions(**given, progress=progress))


def _converted(model: Any, calibration: Any, options: AnnOptions) -> ConvertedNetwork:
    calibrated = calibrate(model, calibration, options)
    if calibrated.ann.trained_levels:
        coded = level_coded(calibrated, options)
    elif options.coding == "ttfs":
        from pynq_snn.conversion.ttfs import ttfs_coded

        coded = ttfs_coded(calibrated, options)
    else:
        coded = best_rate_coded(calibrated, options)
    network = replace(coded.model, columns=calibrated.columns, classes=calibrated.ann.classes)
    parts = _parts(with_activity(network, as_data(calibrated.integers, network.graph.input)))
    if options.prune:
        parts["notes"] = {
            **parts["notes"],
            "pruned": f"{options.prune:.4g} of each layer's weights",
        }
    return ConvertedNetwork(**parts, _origin=(coded, calibrated))


def _parts(model: Model) -> dict[str, Any]:
    return {part.name: getattr(model, part.name) for part in fields(Model)}
