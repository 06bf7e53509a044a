"""`read_dataset`: samples and labels from any supported file, fitted to a network."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.progress import progress_bar
from pynq_snn.data import events, objects, sources
from pynq_snn.data.axes import Channels, Shape, arrange, as_numbers, samples_first, squeezed
from pynq_snn.data.labelling import labels_for
from pynq_snn.data.request import Background, Contents, Decimal, ReadRequest
from pynq_snn.data.sources import is_path
from pynq_snn.data.tables.rows import HEAD_ROWS
from pynq_snn.data.tables.table import plain
from pynq_snn.data.uneven import joined_if_uneven
from pynq_snn.data.values import (
    NOT_PIXELS,
    is_black_or_white,
    is_dim,
    only_zero_and_one,
    takes_pixels,
    to_pixels,
)
from pynq_snn.errors import DataError, SettingsError, warn
from pynq_snn.network import Input, Model

_IMAGES_TO_COMPARE = 64
_MANY_ROWS = 1000
_CLEARLY_SMOOTHER = 0.8


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples, ready for a run, with what their files say about them.

    Attributes:
        samples: An array with samples on its first axis, or event recordings.
        labels: Each sample's class, if known.
        names: Each sample's file name, where it has one.
        classes: The name of each label, where classes have names rather than numbers.
        columns: The name of each value, where a table's header gives one.
    """

    samples: NDArray[Any] | events.Recordings
    labels: NDArray[np.int64] | None = None
    names: tuple[str, ...] | None = None
    classes: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.samples)


def samples_of(data: Any, network: Model) -> Any:
    """A `Dataset`'s samples, or else the data itself."""
    if not isinstance(data, Dataset):
        return data
    given, wanted = ([*map(plain, names or ())] for names in (data.columns, network.columns))
    if any(name != own and name in wanted for name, own in zip(given, wanted, strict=False)):
        warn(
            "the data's columns are not in the network's order, and were taken by position; "
            "to match them by name, read it with read_dataset(path, network)"
        )
    return data.samples


def samples_and_labels(data: Any, labels: Any, network: Model, **options: Any) -> tuple[Any, Any]:
    """Data of any kind brings its own labels, unless others are given."""
    if objects.needs_reading(data) or events.is_events(data):
        data = read_in_memory(data, network, wants_labels=labels is None, **options)
    if labels is None and isinstance(data, Dataset | events.Recordings):
        labels = data.labels
    return joined_if_uneven(samples_of(data, network), network.graph.input.size), labels


def _request(network: Model | None, series: bool | None, shape: Shape | None = None) -> ReadRequest:
    if network is None:
        return ReadRequest(shape, series=bool(series))
    input, names = network.graph.input, network.columns
    return ReadRequest(
        input.shape,
        network.graph.output_size,
        names if names and len(names) == input.size else None,
        network.classes,
        series=network.settings.encoding == "spikes" if series is None else series,
    )


def read_in_memory(
    data: Any,
    network: Model,
    *,
    series: bool | None = None,
    steps: int | None = None,
    **request: Any,
) -> Dataset:
    """What `run`, `tune` and `sweep` make of an object that `needs_reading`."""
    asked = replace(_request(network, series), **{"wants_labels": False, **request})
    try:
        return _read(data, None, asked, network.graph.input, {"steps": steps})
    except DataError as error:
        if "--" not in error.args[0]:
            raise
        raise DataError(f"{error.args[0]} (pynq_snn.read_dataset takes this data too)") from None


@progress_bar("reading the data")
def read_dataset(
    path: str | os.PathLike[str] | Any,
    network: Model | None = None,
    *,
    labels: str | os.PathLike[str] | Any = None,
    limit: int | None = None,
    shape: Shape | None = None,
    series: bool | None = None,
    training: bool = False,
    key: str | None = None,
    pixel_max: float | None = None,
    channels: Channels | None = None,
    label_column: str | int | None = None,
    header: bool | None = None,
    decimal: Decimal | None = None,
    classes: Sequence[str] | None = None,
    resize: bool = False,
    grey: bool = False,
    background: Background | None = None,
    bin_us: int = 1000,
    steps: int | None = None,
    start_us: int | None = None,
    frames: int | None = None,
    split_by: events.SplitBy = "time",
    downsample: int = 1,
    time_first: bool = False,
) -> Dataset:
    """Read idx, .npy, .npz, CSV, JSON, a CIFAR-10 batch, an image, events, or a folder or zip.

    An option that is None is inferred from the data.

    Args:
        path: A file, a folder or zip with a sub-folder for each class, or data in memory: arrays,
            data frames, PIL images or a loader.
        network: The samples are arranged for its input, channels first, and checked against it.
        labels: A file or an array, if the data brings none. False leaves the data's own unread.
        limit: Uses only this many samples, from the start.
        shape: The input's shape, in place of a `network`.
        series: Whether each sample has steps; by default, as the network's encoding says.
        training: Prefers an archive's training split to its test split.
        key: The array of an .npz file that holds the samples.
        pixel_max: The value of white, such as 1, 255 or 4095.
        channels: Whether the data keeps its colours "first" or "last".
        label_column: A table's column of labels: "first", "last", "none", a name, or a number
            from 1.
        header: Whether a first row of numbers names the columns.
        decimal: The decimal mark of a CSV file, "point" or "comma".
        classes: The class names, in the order of the network's outputs.
        resize: Scales images to the size of the input.
        grey: Converts colour images to grey.
        background: What lies behind transparent pixels, "black" or "white".
        bin_us: The microseconds of events in a step.
        steps: Cuts or pads every event recording. By default, each runs for its own length.
        start_us: The time at which step 0 of events starts, as in `bin_events`.
        frames: Cuts every recording into this many steps, in place of `bin_us`.
        split_by: Whether those frames hold equal "time", or an equal "number" of events.
        downsample: Divides the events' x and y.
        time_first: Takes an array of series as (steps, samples, inputs...).
    """
    if not (network is None or isinstance(network, Model)):
        raise SettingsError(
            f"give a network, not a {type(network).__name__}: pynq_snn.load opens a file or a name"
        )
    wants_labels = labels is not False
    labels = None if isinstance(labels, str | bool) and not labels else labels
    request = replace(
        _request(network, series, shape),
        time_first=time_first,
        wants_labels=wants_labels,
        has_labels_file=labels is not None,
        limit=limit,
        training=training,
        key=key,
        pixel_max=pixel_max,
        channels=channels,
        label_column=None if label_column is None else str(label_column),
        header=header,
        decimal=decimal,
        classes=classes,
        resize=resize,
        grey=grey,
        background=background,
    )
    binning = {
        "bin_us": bin_us,
        "steps": steps,
        "start_us": start_us,
        "frames": frames,
        "split_by": split_by,
        "downsample": downsample,
    }

    input = network.graph.input if network else None
    if limit and not request.series and is_path(path) and all(map(_can_reread, (path, labels))):
        # Whatever the first rows leave open, such as the names of all classes, the rest may settle.
        for rows in sorted({max(limit, HEAD_ROWS), max(limit, _MANY_ROWS)}):
            with contextlib.suppress(DataError):
                return _read(path, labels, replace(request, row_limit=rows), input, binning)
    return _read(path, labels, request, input, binning)


def _can_reread(source: Any) -> bool:
    return Path(source).is_file() if is_path(source) else not isinstance(source, Iterator)


def _contents(source: Any, request: ReadRequest) -> Contents:
    if not is_path(source):
        with objects.naming(source):
            return objects.read_object(source, request)
    contents = sources.read_samples(Path(source), request)
    if not request.time_first or isinstance(contents.samples, list):
        return contents
    return replace(contents, samples=samples_first(contents.samples, request.shape, request.series))


def _read(
    source: Any, labels: Any, request: ReadRequest, input: Input | None, binning: dict[str, Any]
) -> Dataset:
    contents = _contents(source, request)
    path = source if is_path(source) else "the data"
    series, limit = request.series, request.limit
    samples: Any
    if isinstance(contents.samples, list) and not events.is_events(contents.samples):
        count, samples = len(contents.samples), contents.samples[:limit]
    elif isinstance(contents.samples, list):
        if contents.unread:
            raise DataError("a limit counts recordings, not their events")
        if input and not series:
            raise DataError(f"{path} holds event recordings, which need --encoding spikes")
        count = len(contents.samples)
        samples = events.bin_events(
            contents.samples[:limit], request.shape, names=contents.names, **binning
        )
    else:
        if series and contents.are_images:
            raise DataError(f"{path} holds images, not spike counts. Choose another --encoding")
        array = _arranged(contents, request.shape, input, series, request.channels)
        count = len(array)
        samples = _scaled(array, contents, input, series, request.pixel_max)[:limit]
    names = contents.names
    count = len(names) if contents.has_file_per_sample and names else count
    if not request.wants_labels:
        return Dataset(samples, columns=tuple(contents.columns) if contents.columns else None)
    numbers, order = labels_for(contents, labels, count, request)
    return Dataset(
        samples,
        None if numbers is None else numbers[:limit],
        tuple(names[:limit]) if names and len(names) == count else None,
        order,
        tuple(contents.columns) if contents.columns else None,
    )


def _arranged(
    contents: Contents,
    shape: Shape | None,
    input: Input | None,
    series: bool,
    channels: Channels | None,
) -> NDArray[Any]:
    array = as_numbers(contents.samples)
    if shape is None:
        if not array.size or not array.ndim:
            raise DataError(f"the data is empty: its shape is {array.shape}")
        return array
    usual: Channels | None = "last" if input and input.channels_last else None
    if contents.are_images and len(shape) == 3:
        channels = "first"
    elif contents.are_images and array.shape[1] > 1:
        array = np.moveaxis(array, 1, -1)  # as in the files, so that `arrange` names the doubt
    elif channels is None and not series and _are_flat_colours(array, shape):
        channels = _guess_channels(array, shape, usual or "first")
    arranged = arrange(array, shape, series=series, channels=channels or usual)
    if contents.has_file_per_sample and len(arranged) != len(array):
        raise DataError(f"each file holds shape {array.shape[1:]}, but the network takes {shape}")
    if usual and len(shape) == 3 and len(set(shape)) == 1:
        return np.moveaxis(arranged, -3, -1)  # a run will read this cube as channels last
    return arranged


def _are_flat_colours(array: NDArray[Any], shape: Shape) -> bool:
    is_colour = len(shape) == 3 and shape[0] > 1 and max(shape[1:]) > 1
    is_flat = len(squeezed(array.shape)) <= 2 and array.shape[-1:] == (math.prod(shape),)
    return is_colour and is_flat and array.size > 0


def _guess_channels(rows: NDArray[Any], shape: Shape, usual: Channels) -> Channels:
    """Flat rows do not say where their channels are, but only the right guess looks like images."""
    some = rows.reshape(-1, rows.shape[-1])[:_IMAGES_TO_COMPARE]
    roughness = {}
    for order in get_args(Channels):
        with np.errstate(all="ignore"):
            maps = arrange(some, shape, channels=order).astype(np.float64)
            roughness[order] = sum(np.abs(np.diff(maps, axis=axis)).sum() for axis in (2, 3))
    other: Channels = "first" if usual == "last" else "last"
    chosen = other if roughness[other] < _CLEARLY_SMOOTHER * roughness[usual] else usual
    if not roughness[usual] < _CLEARLY_SMOOTHER * roughness[other]:
        warn(f"the flat rows were read with their channels {chosen}; --channels says otherwise")
    return chosen


def _scaled(
    array: NDArray[Any],
    contents: Contents,
    input: Input | None,
    series: bool,
    pixel_max: float | None,
) -> NDArray[Any]:
    """Settle the scale of pixels on the whole file, so that a limit cannot change it."""
    if input is None:
        return array if pixel_max is None else to_pixels(array, contents.white or pixel_max)
    if not takes_pixels(input, series):
        if pixel_max is not None:
            raise DataError(NOT_PIXELS)
        return array
    pixel_max = contents.white or pixel_max
    if pixel_max is None and is_black_or_white(array, input.full_scale):
        raise DataError(only_zero_and_one(input.full_scale))
    pixels = to_pixels(array, pixel_max, full_scale=input.full_scale, signed=input.signed)
    if pixel_max is None and is_dim(pixels, input.full_scale):
        warn(
            f"the pixels reach only {pixels.max()} of {input.full_scale}; "
            "if white has another value, pass it with --pixel-max"
        )
    return pixels
