"""The options that every reader takes, and the contents that it returns."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from numpy.typing import NDArray

from pynq_snn.common.fields import Fields
from pynq_snn.data.axes import Channels, Shape
from pynq_snn.data.labels import OwnClasses
from pynq_snn.errors import SettingsError

if TYPE_CHECKING:
    from pynq_snn.data.tables.table import Column

Decimal = Literal["point", "comma"]
Background = Literal["black", "white"]
# Numbers in any form that `fit_labels` takes, or each sample's class name.
Labels = NDArray[Any] | list[str]


@dataclass(frozen=True)
class ReadRequest:
    """The network's input and outputs, and the options that settle an ambiguous file."""

    shape: Shape | None = None
    outputs: int | None = None
    # The header of the table that the network was calibrated on.
    columns: Sequence[str] | None = None
    own_classes: OwnClasses | None = None
    series: bool = False
    time_first: bool = False
    wants_labels: bool = True
    has_labels_file: bool = False
    limit: int | None = None
    # Where a table of samples may stop. At least the rows in which its header is sought.
    row_limit: int | None = None
    training: bool = False
    key: str | None = None
    pixel_max: float | None = None
    channels: Channels | None = None
    label_column: str | None = None
    header: bool | None = None
    decimal: Decimal | None = None
    classes: Sequence[str] | None = None
    resize: bool = False
    grey: bool = False
    background: Background | None = None

    def __post_init__(self) -> None:
        fields = Fields(self, "data", SettingsError)
        fields.whole("limit", 1, sys.maxsize, optional=True)
        if self.shape is not None:
            fields.shape()
        if self.decimal is not None:
            fields.choice("decimal", get_args(Decimal))
        if self.background is not None:
            fields.choice("background", get_args(Background))
        if isinstance(self.classes, str):
            raise fields.fail("classes must be a list of names")

    @property
    def size(self) -> int | None:
        return None if self.shape is None else math.prod(self.shape)


@dataclass(frozen=True)
class Contents:
    """A source as it was stored.

    A reader may stop decoding samples at the limit, but `labels` and `names` cover them all,
    except for the `unread` rows of a table.
    """

    samples: NDArray[Any] | list[NDArray[Any]]  # a list holds recordings or unequal series
    labels: Labels | None = None
    names: list[str] | None = None
    columns: list[str] | None = None  # the values' names, unless they are only numbered
    keys: Sequence[Column] = ()  # by which a table of labels may name the samples
    unread: int = 0
    labels_file: Path | None = None
    empty_classes: list[str] = field(default_factory=list)
    are_images: bool = False
    white: float | None = None  # where the format or the reader has settled it
    has_file_per_sample: bool = False
    is_table: bool = False
    has_numbered_header: bool = False  # as pandas writes for columns without names
