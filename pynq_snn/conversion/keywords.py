"""Every keyword of `convert`, with its meaning. The command line takes its help from here."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict

from numpy.typing import ArrayLike

from pynq_snn.data.request import Background, Decimal
from pynq_snn.network.sbs import WeightFormat
from pynq_snn.network.settings import Encoding


class FileKeywords(TypedDict, total=False):
    """How to read the calibration data. `read_dataset` takes the same."""

    labels: Annotated[str | os.PathLike[str] | None, "a file of labels, if the data brings none"]
    limit: Annotated[int | None, "use only the file's first samples"]
    bin_us: Annotated[int | None, "microseconds per step of events"]
    start_us: Annotated[int | None, "the microsecond at which the first step of events starts"]
    frames: Annotated[int | None, "cut each recording into this many steps instead"]
    split_by: Annotated[
        Literal["time", "number"] | None, "whether frames hold equal time or events"
    ]
    downsample: Annotated[int | None, "divide the events' x and y by this"]
    time_first: Annotated[bool | None, "an array is (steps, samples, inputs...)"]
    pixel_max: Annotated[float | None, "the value of white, such as 1 or 255"]
    channels: Annotated[Literal["first", "last"] | None, "where the data keeps its colours"]
    key: Annotated[str | None, "the array of an .npz that holds the samples"]
    label_column: Annotated[str | int | None, "first, last, none, a name, or a number from 1"]
    header: Annotated[bool | None, "whether a first row of numbers names the columns"]
    decimal: Annotated[Decimal | None, "the decimal mark of a CSV file"]
    classes: Annotated[Sequence[str] | None, "the class names, in the order of the outputs"]
    resize: Annotated[bool | None, "scale images to the size of the input"]
    grey: Annotated[bool | None, "convert colour images to grey"]
    background: Annotated[Background | None, "what lies behind transparent pixels"]


class ConvertKeywords(FileKeywords, total=False):
    scale: Annotated[float | None, "multiplies the data; default: 1/255 for 8-bit images, else 1"]
    mean: Annotated[ArrayLike | None, "is then subtracted: one, or one per channel; default: 0"]
    std: Annotated[ArrayLike | None, "then divides: one, or one per channel; default: 1"]
    input_kind: Annotated[
        Literal["pixels", "real"] | None, "what the data is; default: inferred from the calibration"
    ]
    input_range: Annotated[
        ArrayLike | None, "take real values from -R to R; for an ANN also LOW,HIGH, or a pair each"
    ]

    weight_bits: Annotated[
        int | None, "2 to 16 (8 for SbS); default: by trial for an ANN, 16 for a spiking model"
    ]
    steps: Annotated[int | None, "the network's default; for an ANN, chosen on the calibration"]
    encoding: Annotated[Encoding | None, "how the input becomes spikes, by default"]
    model_output: Annotated[str | None, "the tensor, NIR node or result that has the scores"]

    readout: Annotated[
        Literal["last", "sum", "max", "potential", "first-spike"] | None,
        "a spiking model's output over time: last, sum or max; for TTFS: potential or first-spike",
    ]
    vote: Annotated[int | None, "a spiking model's outputs for each class, which are added up"]

    coding: Annotated[
        Literal["rate", "ttfs"] | None, "rate (the default), or ttfs: the time to the first spike"
    ]
    percentile: Annotated[float | None, "of activations, which sets thresholds; default: 99.9"]
    prune: Annotated[float | None, "remove this fraction of each layer's weights, smallest first"]

    normalise: Annotated[
        Literal["layer", "channel"] | None, "a threshold per layer or channel; default: by trial"
    ]
    rate: Annotated[float | None, "spikes per step at the percentile; default: chosen by trial"]
    max_count: Annotated[int | None, "the most spikes of a neuron in a step"]
    fold: Annotated[int | None, "the steps that one step stands for; 1 is none; default: by trial"]
    binary_spikes: Annotated[bool | None, "plain spikes: one a step at most, unfolded"]
    tau: Annotated[float | None, "make neurons leaky, with this time constant in steps"]
    leak: Annotated[float | None, "make neurons lose this fraction of a threshold a step"]
    reset: Annotated[
        str | Mapping[str, str] | None,
        "subtract or value; for NIR: zero, subtract, none, zero-immediate or subtract-immediate, "
        "and for single nodes as in subtract,NODE=none",
    ]

    ttfs_form: Annotated[
        Literal["windowed", "paper"] | None, "windowed (the default), or paper: YOSO's form"
    ]
    window: Annotated[int | None, "the steps for a layer's spikes; default: chosen by trial"]
    fine_tune: Annotated[bool | None, "train the weights for YOSO's form; default: on"]

    dialect: Annotated[str | None, "NIR: the framework whose rules it follows, such as snntorch"]
    dt: Annotated[float | None, "NIR: the length of a step, in seconds"]
    v_min: Annotated[float | None, "NIR: a lower bound on membrane potentials, as in Sinabs"]
    norm_input: Annotated[bool | None, "NIR: Sinabs' setting of that name"]
    example: Annotated[Any, "NIR: an input and the framework's output, which settle the rules"]
    output_node: Annotated[str | None, "NIR: another name for model_output"]

    weight_format: Annotated[WeightFormat | None, "of Spike-by-Spike weights; default: linear"]
