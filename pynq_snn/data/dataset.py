"""`read_dataset`: samples and labels from any supported file, fitted to a network."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from pynq_snn.data import events, objects, sources
from pynq_snn.data.axes import Channels, Shape, arrange, as_numbers, samples_first, squeezed
from pynq_snn.data.labels import fit_labels, number_classes, own_numbers
from pynq_snn.data.request import Background, Contents, Decimal, Labels, ReadRequest
from pynq_snn.data.tables.rows import HEAD_ROWS
from pynq_snn.data.tables.table import Column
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
from pynq_snn.storage.binary import Malformed

_IMAGES_TO_COMPARE = 64
_MANY_ROWS = 1000
_CLEARLY_SMOOTHER = 0.8


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples, ready for a run, with what their files say about them."""

    samples: NDArray[Any] | events.Recordings
    labels: NDArray[np.int64] | None = None
    # Each sample's file name, where it has one.
    names: tuple[str, ...] | None = None
    # The name of each label, where classes have names rather than numbers.
    classes: tuple[str, ...] | None = None
    # The name of each value, where a table's header gives one.
    columns: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.samples)


def samples_and_labels(data: Any, labels: Any, network: Model, **options: Any) -> tuple[Any, Any]:
    """Data of any kind brings its own labels, unless others are given."""
    if objects.needs_reading(data) or events.is_events(data):
        data = read_in_memory(data, network, wants_labels=labels is None, **options)
    if labels is None and isinstance(data, Dataset | events.Recordings):
        labels = data.labels
    return data.samples if isinstance(data, Dataset) else data, labels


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

    `path` and `labels` may also be data in memory: arrays, data frames, PIL images or loaders.
    Given the `network`, or only its input's `shape`, the samples come channels first and are
    checked against it. `series` says that each sample has steps, as the network's own encoding
    does by default, and `training` prefers an archive's training split. The other options are the
    command line's flags of the same names; docs/data.md describes them.
    """
    if not (network is None or isinstance(network, Model)):
        raise SettingsError(
            f"give a network, not a {type(network).__name__}: pynq_snn.load opens a file or a name"
        )
    labels = None if isinstance(labels, str) and not labels else labels
    request = replace(
        _request(network, series, shape),
        time_first=time_first,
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
    if limit and not request.series and _is_path(path) and all(map(_can_reread, (path, labels))):
        # Whatever the first rows leave open, such as the names of all classes, the rest may settle.
        for rows in sorted({max(limit, HEAD_ROWS), max(limit, _MANY_ROWS)}):
            with contextlib.suppress(DataError):
                return _read(path, labels, replace(request, row_limit=rows), input, binning)
    return _read(path, labels, request, input, binning)


def _can_reread(source: Any) -> bool:
    return Path(source).is_file() if _is_path(source) else not isinstance(source, Iterator)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


@contextlib.contextmanager
def _in_memory(source: object) -> Iterator[None]:
    """Name the object in an error. What a user's own loader raises passes as it is."""
    try:
        yield
    except Malformed as error:
        raise DataError(f"cannot read the {type(source).__name__}: {error}") from None


def _contents(source: Any, request: ReadRequest) -> Contents:
    if not _is_path(source):
        with _in_memory(source):
            return objects.read_object(source, request)
    contents = sources.read_samples(Path(source), request)
    if not request.time_first or isinstance(contents.samples, list):
        return contents
    return replace(contents, samples=samples_first(contents.samples, request.shape, request.series))


def _read(
    source: Any, labels: Any, request: ReadRequest, input: Input | None, binning: dict[str, Any]
) -> Dataset:
    contents = _contents(source, request)
    path = source if _is_path(source) else "the data"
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
        return Dataset(samples)
    if series and count == 1 and contents.is_table:
        contents = _with_one_label(contents)
    numbers, order = _labelled(contents, labels, count, request)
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


def _with_one_label(contents: Contents) -> Contents:
    """A table that holds one series repeats its label in every row."""
    if contents.labels is None:
        return contents
    if len(set(contents.labels)) > 1:
        raise DataError(
            "the table's rows are the steps of one series, but their labels differ. If each row "
            "is a sample, choose another --encoding"
        )
    return replace(contents, labels=contents.labels[:1], names=None)


def _labelled(
    contents: Contents, given: Any, count: int, request: ReadRequest
) -> tuple[NDArray[np.int64] | None, tuple[str, ...] | None]:
    labels, also = contents.labels, contents.empty_classes
    if (given := contents.labels_file if given is None else given) is not None:
        (labels, count), also = _given_labels(given, contents, count, request), []
    if labels is None:
        return None, None
    if contents.unread and isinstance(labels, list) and not (request.outputs or request.classes):
        raise DataError("the rows beyond the limit may hold further classes")
    order, own = None if request.classes is None else tuple(request.classes), request.own_classes
    if own and order is None:
        positions, order = fit_labels(labels, count, request.outputs, own), tuple(map(str, own))
    else:
        if not isinstance(labels, list) and order and all(str(x).isdecimal() for x in order):
            labels = [str(number) for number in fit_labels(labels, count)]
        if isinstance(labels, list):
            labels, order = number_classes(
                labels, classes=order, outputs=request.outputs, also=also
            )
        positions = fit_labels(labels, count, request.outputs)
    # Positions could later be mistaken for a model's own numbers, so labels take those.
    numbers = own_numbers(own)
    return (positions, order) if numbers is None else (numbers[positions], None)


def _given_labels(
    given: Any, contents: Contents, count: int, request: ReadRequest
) -> tuple[Labels, int]:
    """The labels, and how many there must be."""
    # Where the samples are a table too, --label-column is about theirs.
    choice = None if contents.is_table else request.label_column
    keys = contents.keys or ([Column(0, "", contents.names)] if contents.names else [])
    request = replace(request, label_column=choice)
    if _is_path(given):
        labels, are_matched = sources.read_labels(Path(given), request, keys)
    else:
        with _in_memory(given):
            labels, are_matched = objects.read_object_labels(given, request, keys)
    if are_matched:
        return labels[:count], count
    count += contents.unread
    if contents.has_numbered_header and np.shape(labels) == (count + 1, 1) and labels[0] == 0:
        return labels[1:], count  # pandas named this column 0, as it did the samples' first
    if contents.has_file_per_sample and contents.names != sorted(
        contents.names or (), key=_natural_order
    ):
        warn(
            "the labels were matched to the files in text order, where 10 comes "
            "before 2. Give them a column of file names to match them by name"
        )
    return labels, count


def _natural_order(name: str) -> list[str]:
    return [re.sub(r"[0-9]+", lambda n: n[0].zfill(20), part) for part in name.split("/")]
