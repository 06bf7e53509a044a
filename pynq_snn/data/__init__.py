"""Reading data as users save it, and fitting it to a network's input."""

from pynq_snn.data.axes import arrange
from pynq_snn.data.csv_output import csv_line, write_csv
from pynq_snn.data.dataset import (
    Dataset,
    read_dataset,
    read_in_memory,
    samples_and_labels,
    samples_of,
)
from pynq_snn.data.labels import fit_labels
from pynq_snn.data.objects import needs_reading
from pynq_snn.data.values import fit, to_pixels

__all__ = [
    "Dataset",
    "arrange",
    "csv_line",
    "fit",
    "fit_labels",
    "needs_reading",
    "read_dataset",
    "read_in_memory",
    "samples_and_labels",
    "samples_of",
    "to_pixels",
    "write_csv",
]
