"""Data in memory, read as the same data in a file is: data frames, PIL images, loaders and JSON."""

from __future__ import annotations

import contextlib
import itertools
from array import array as typed_array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common import limits
from pynq_snn.data.arrays import NamedArrays
from pynq_snn.data.axes import arrange, as_numbers, samples_first
from pynq_snn.data.events import as_list, is_events
from pynq_snn.data.images import ImageReader, is_pil_image
from pynq_snn.data.request import Contents, Labels, ReadRequest
from pynq_snn.data.tables.labels import labels_of
from pynq_snn.data.tables.samples import samples_of
from pynq_snn.data.tables.table import Column, DataTable, is_number
from pynq_snn.errors import DataError
from pynq_snn.storage.binary import Malformed, check_size


def needs_reading(data: Any) -> bool:
    """Whether this holds more than NumPy would see in it, such as names, a palette or batches."""
    if isinstance(data, np.ndarray | str | bytes | memoryview):
        return False
    if _is_table(data) or is_pil_image(data) or isinstance(data, Mapping):
        return True
    if isinstance(data, Sequence):
        return len(data) > 0 and (_is_pair(data[0]) or needs_reading(data[0]))
    is_array = hasattr(data, "__array__") or hasattr(data, "__array_interface__")
    return not is_array and (isinstance(data, Iterable) or hasattr(data, "__getitem__"))


def is_data_set(data: Any) -> bool:
    """Whether this gives its items by number as PyTorch's and Tonic's do, or is their loader."""
    is_indexed = hasattr(data, "__getitem__") and hasattr(data, "__len__")
    is_plain = hasattr(data, "shape") or isinstance(data, Sequence | Mapping)
    return hasattr(data, "batch_sampler") or (is_indexed and not is_plain and needs_reading(data))


def labels_in_data_set(data: Any) -> Any:
    """The labels of a data set's or a loader's samples. Other labels stay as they are."""
    if not is_data_set(data):
        return data
    if "Random" in type(getattr(data, "sampler", None)).__name__:
        raise DataError(
            "the loader shuffles, so its labels come in another order than its samples did. Read "
            "it once with pynq_snn.read_dataset, and give the result to run and to accuracy"
        )
    if is_events(data):
        labels = as_list(data)[1] or [None]
    elif hasattr(data, "batch_sampler"):
        labels = [_sample_and_label(item)[1] for item in data]
        if data.batch_sampler is not None and labels and labels[0] is not None:
            labels = list(itertools.chain.from_iterable(labels))
    else:
        items = map(data.__getitem__, range(len(data)))
        labels = [item[1] if _is_pair(item) else item for item in items]
    if not labels or labels[0] is None:
        raise DataError(f"the {type(data).__name__} has no labels")
    return _as_labels(labels)


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Name the object in a reader's error. What a user's own loader raises passes as it is."""
    try:
        yield
    except Malformed as error:
        raise DataError(f"cannot read the {type(source).__name__}: {error}") from None


def read_object(data: Any, request: ReadRequest) -> Contents:
    """Read samples, and the labels that come with them."""
    if _is_table(data):
        return samples_of(_as_table(data), request)
    if isinstance(data, Mapping):
        return _read_mapping(data, request)
    if is_events(data):
        recordings, labels = as_list(data)
        return Contents(recordings, None if labels is None else _as_labels(labels))
    if is_pil_image(data):
        data = [data]
    if needs_reading(data) or (isinstance(data, list) and data and hasattr(data[0], "shape")):
        return _read_items(data, request)
    array = samples_first(data, request.shape, request.series) if request.time_first else data
    return Contents(as_numbers(array))


def read_object_labels(
    labels: Any, request: ReadRequest, keys: Sequence[Column]
) -> tuple[Labels, bool]:
    """Return the labels, and whether they were matched to the samples by one of `keys`."""
    if isinstance(labels, list) and labels and isinstance(labels[0], Mapping):
        labels = _by_field(labels)
    if isinstance(labels, Mapping) and all(map(np.isscalar, labels.values())):
        labels = {"name": list(labels), "label": list(labels.values())}
    if _is_frame(labels) or (isinstance(labels, Mapping) and _holds_columns(labels)):
        return labels_of(_as_table(labels), request.label_column, keys)
    if isinstance(labels, Mapping):
        arrays = NamedArrays(
            list(map(str, labels)), lambda key: np.asarray(_as_labels(labels[key]))
        )
        return arrays.read_labels(request), False
    return _as_labels(labels), False


def _is_frame(data: Any) -> bool:
    """A table of pandas, Polars or Arrow."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def _is_table(data: Any) -> bool:
    """A frame, or one row of it, which pandas gives as a Series with the names as its index."""
    is_series = hasattr(data, "to_frame") and hasattr(data, "index")
    return _is_frame(data) or (is_series and data.index.inferred_type == "string")


def _is_pair(item: Any) -> bool:
    """Whether an item of a list is a sample with its label, rather than a sample's rows."""
    if not (isinstance(item, tuple | list) and len(item) == 2):
        return False
    shapes = [getattr(part, "shape", ()) for part in item]
    return is_pil_image(item[0]) or len(shapes[0]) > len(shapes[1])


def _is_split(data: Mapping[Any, Any]) -> bool:
    """Whether these are the names and the rows of a table, as pandas' orient="split" has them."""
    names, rows = data.get("columns"), data.get("data")
    if not (isinstance(names, list) and isinstance(rows, list) and rows):
        return False
    return all(isinstance(row, list) and len(row) == len(names) for row in rows)


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    """Whether each entry is a column of single values, as in pandas' `to_dict` and `to_json`."""
    if _is_split(data):
        return True
    columns = [list(v.values()) if isinstance(v, Mapping) else v for v in data.values()]
    if not all(
        isinstance(column, list | np.ndarray) and getattr(column, "ndim", 1) and len(column)
        for column in columns
    ):
        return False
    are_flat = all(column[0] is None or np.isscalar(column[0]) for column in columns)
    return are_flat and len(columns) > 1 and len(set(map(len, columns))) == 1


def _as_table(data: Any) -> DataTable:
    index = None
    if isinstance(data, Mapping) and _is_split(data):
        data = dict(zip(map(str, data["columns"]), zip(*data["data"], strict=True), strict=True))
    elif not isinstance(data, Mapping):
        data = data if _is_frame(data) else data.to_frame().T
        index = getattr(data, "index", None)
    names = getattr(data, "column_names", None) or getattr(data, "columns", data)
    named = data.items() if hasattr(data, "items") else ((name, data[name]) for name in names)
    columns = [_as_column(place, str(name), cells) for place, (name, cells) in enumerate(named)]
    if not columns or not (rows := len(columns[0].text or columns[0].values)):
        raise Malformed("it is empty")
    # pandas' own 0, 1, 2, ... says nothing. Any other index is an id or a time, and never a value.
    if index is not None and (index.name is not None or not np.array_equal(index, range(rows))):
        name = "time" if index.dtype.kind in "mM" else "index"
        columns.append(Column(len(columns), str(index.name or name), list(map(str, index))))
    return DataTable(columns, list(range(rows)), unit="row")


def _as_column(place: int, name: str, cells: Any) -> Column:
    column = Column(place, name)
    cells = list(cells.values()) if isinstance(cells, Mapping) else cells
    values = np.asarray(cells) if hasattr(cells, "__array__") else np.array([*map(str, cells)])
    if values.dtype.kind in "buif":
        column.add_numbers(typed_array("d", values.astype(np.float64).tobytes()), values)
        return column
    text = ["" if str(value) in ("None", "nan", "<NA>", "NaT") else str(value) for value in values]
    if 0 < sum(map(bool, text)) <= 2 * sum(map(is_number, text)):
        column.extend(text, None, ",")
        return column
    return Column(place, name, text)


def _by_field(records: Sequence[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    if not all(isinstance(record, Mapping) for record in records):
        raise Malformed("some of its items have named fields, and others have none")
    fields = dict.fromkeys(field for record in records for field in record)
    return {field: [record.get(field) for record in records] for field in fields}


def _read_mapping(data: Mapping[Any, Any], request: ReadRequest) -> Contents:
    """A table by its columns, or else named arrays as in an .npz file."""
    if request.key is None and _holds_columns(data):
        return samples_of(_as_table(data), request)
    if not (named := {str(key): value for key, value in data.items()}):
        raise Malformed("it is empty")
    if len(named) > 1 and all(map(np.isscalar, named.values())):
        return samples_of(_as_table({key: [value] for key, value in named.items()}), request)
    key, partner = NamedArrays(list(named), named.__getitem__).choose(request)
    contents = read_object(named[key], request)
    return contents if partner is None else replace(contents, labels=_as_labels(named[partner]))


def _read_items(data: Any, request: ReadRequest) -> Contents:
    """Read a list, a generator, a data set or a loader: samples or batches, with labels or not."""
    items = list(_first_items(data, request))
    if not items:
        raise Malformed("it is empty. A generator gives its samples only once")
    if isinstance(items[0], Mapping):
        return _read_mapping(_by_field(items), request)
    samples, labels = zip(*map(_sample_and_label, items), strict=True)
    is_labelled = labels[0] is not None and request.wants_labels
    if all(map(is_pil_image, samples)):
        reader = ImageReader(request)
        images = reader.stacked([reader.from_image(image) for image in samples])
        return replace(images, labels=_as_labels(labels) if is_labelled else None)
    if is_events(samples[0]):
        return Contents(list(samples), _as_labels(labels) if is_labelled else None)
    arrays = [_as_array(sample, request) for sample in samples]
    if not _gives_batches(data, arrays[0], labels[0], request):
        arrays = [array[np.newaxis] for array in arrays]
    else:
        labels = tuple(itertools.chain.from_iterable(labels)) if is_labelled else ()
        if request.time_first:
            arrays = [samples_first(batch, request.shape, request.series) for batch in arrays]
    classes = _as_labels(labels) if is_labelled else None
    shapes = list(dict.fromkeys(array.shape[1:] for array in arrays))
    if len(shapes) == 1:
        return Contents(np.concatenate(arrays), classes)
    if not request.series:
        raise Malformed(f"its samples have shapes {shapes[0]} and {shapes[1]}. All must be alike")
    return Contents([series for array in arrays for series in array], classes)


def _first_items(data: Any, request: ReadRequest) -> Iterator[Any]:
    """At least `limit` samples' worth. An endless generator stops at the limit on any data set."""
    is_indexed = not isinstance(data, Iterable) and hasattr(data, "__len__")
    items = map(data.__getitem__, range(len(data))) if is_indexed else data
    batch, total = getattr(data, "batch_size", None) or 1, 0
    # Labels that come apart are counted against all the samples, and a list is read already.
    limit = None if request.has_labels_file or isinstance(data, list) else request.limit
    for count, item in enumerate(items, 1):
        yield item
        total += max(getattr(_sample_and_label(item)[0], "nbytes", 0), 64)
        check_size("it", total, limits.MAX_DATA_BYTES, "or more bytes")
        if limit and count * batch >= limit:
            return


def _sample_and_label(item: Any) -> tuple[Any, Any]:
    if isinstance(item, tuple | list) and 0 < len(item) <= 3:
        first, label = item[0], item[1] if len(item) > 1 else None
        if is_pil_image(first) or len(getattr(first, "shape", ())) > 0:
            return first, label
    return item, None


def _as_array(sample: Any, request: ReadRequest) -> NDArray[Any]:
    """A sample or a batch. A table is one series, or as many samples as it has rows."""
    return as_numbers(read_object(sample, request).samples if needs_reading(sample) else sample)


def _gives_batches(data: Any, first: NDArray[Any], label: Any, request: ReadRequest) -> bool:
    if getattr(data, "batch_sampler", None) is not None:
        return True
    if first.ndim <= 1 + request.series or (label is not None and not np.ndim(label)):
        return False
    if request.shape is None:
        return label is not None and len(label) == len(first)
    arranged = arrange(first, request.shape, series=request.series, channels="first")
    return request.time_first or len(arranged) == len(first)


def _as_labels(labels: Any) -> Labels:
    """Numbers in any form, or class names."""
    if isinstance(labels, Iterator):
        labels = list(labels)
    if isinstance(labels, tuple | list) and labels and hasattr(labels[0], "detach"):
        return as_numbers(labels, "the list of labels")
    values = np.empty(0) if hasattr(labels, "detach") else np.asarray(labels, object).ravel()
    if len(values) and isinstance(values[0], str | bytes):
        return [v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in values]
    return as_numbers(labels, "the list of labels")
