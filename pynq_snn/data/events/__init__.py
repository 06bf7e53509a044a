"""Event recordings: reading them, and counting their events for each step."""

from pynq_snn.data.events.binning import Binning, SplitBy
from pynq_snn.data.events.cameras import CAMERA_SUFFIXES, is_camera_file, parse_camera_file
from pynq_snn.data.events.fields import Events, event_columns, from_columns, is_events
from pynq_snn.data.events.heidelberg import HDF5_MAGIC, read_heidelberg
from pynq_snn.data.events.nmnist import NMNIST_SUFFIXES, looks_like_nmnist, parse_nmnist
from pynq_snn.data.events.packets import PacketClock
from pynq_snn.data.events.recordings import Recordings, as_list, bin_events

__all__ = [
    "CAMERA_SUFFIXES",
    "HDF5_MAGIC",
    "NMNIST_SUFFIXES",
    "Binning",
    "Events",
    "PacketClock",
    "Recordings",
    "SplitBy",
    "as_list",
    "bin_events",
    "event_columns",
    "from_columns",
    "is_camera_file",
    "is_events",
    "looks_like_nmnist",
    "parse_camera_file",
    "parse_nmnist",
    "read_heidelberg",
]
