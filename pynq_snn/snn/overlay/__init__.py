"""The integrate-and-fire kernel in hls/snn/: its parameters, its commands and its mapper."""

from pynq_snn.snn.overlay.parameters import PRESETS, Parameters, load_parameters

__all__ = ["PRESETS", "Parameters", "load_parameters"]
