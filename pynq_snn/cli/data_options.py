"""The flags that every command reads its data with."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pynq_snn.data import Dataset
    from pynq_snn.network import Model

DATA_HELP = (
    "idx, .npy, .npz, CSV, JSON, a CIFAR-10 batch, an image, an event recording, "
    "or a folder or zip with a sub-folder per class"
)


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags. The command adds the argument that names the data."""
    add = parser.add_argument_group("data").add_argument
    add("--labels", metavar="FILE", help="idx, .npy, .npz, CSV or JSON, if the data brings none")
    add("--limit", type=int, metavar="N", help="use only the first N samples")
    add = parser.add_argument_group("events and series").add_argument
    add("--bin-us", type=int, default=1000, metavar="N", help="microseconds per step of events")
    add("--start-us", type=int, metavar="T", help="the time at which the first step starts")
    add("--frames", type=int, metavar="N", help="cut each recording into N steps instead")
    add("--split-by", choices=("time", "number"), default="time", help="what frames share equally")
    add("--downsample", type=int, default=1, metavar="N", help="divide the events' x and y by N")
    add("--time-first", action="store_true", help="an array is (steps, samples, inputs...)")
    add = parser.add_argument_group("what a data file may leave open").add_argument
    add("--pixel-max", type=float, metavar="V", help="the value of white, such as 1 or 255")
    add("--channels", choices=("first", "last"), help="where flat rows keep their colours")
    add("--key", metavar="NAME", help="the array of an .npz that holds the samples")
    add("--label-column", metavar="COLUMN", help="first, last, none, a name, or a number from 1")
    add("--header", choices=("yes", "no"), help="whether a first row of numbers names the columns")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a CSV file")
    add("--classes", metavar="A,B,..", help="the class names, in the order of the outputs")
    add("--resize", action="store_true", help="scale images to the size of the input")
    add("--grey", action="store_true", help="convert colour images to grey")
    add("--background", choices=("black", "white"), help="what lies behind transparent pixels")


def read_data(
    args: argparse.Namespace,
    path: str,
    model: Model,
    *,
    encoding: str | None = None,
    steps: int | None = None,
    training: bool = False,
) -> Dataset:
    """Read data for a model. `encoding` replaces the model's own."""
    from pynq_snn.data import read_dataset

    return read_dataset(
        path,
        model,
        series=None if encoding is None else encoding == "spikes",
        steps=steps,
        training=training,
        **reading_keywords(args),
    )


def reading_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The data flags as keywords of `read_dataset`."""
    return {
        "labels": args.labels,
        "limit": args.limit,
        "bin_us": args.bin_us,
        "start_us": args.start_us,
        "frames": args.frames,
        "split_by": args.split_by,
        "downsample": args.downsample,
        "time_first": args.time_first,
        "pixel_max": args.pixel_max,
        "channels": args.channels,
        "key": args.key,
        "label_column": args.label_column,
        "header": None if args.header is None else args.header == "yes",
        "decimal": args.decimal,
        "classes": None if args.classes is None else args.classes.split(","),
        "resize": args.resize,
        "grey": args.grey,
        "background": args.background,
    }
