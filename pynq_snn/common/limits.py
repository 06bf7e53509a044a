"""Limits far above real use. They let a hostile or broken input be refused cheaply."""

MAX_FILE_BYTES = 1 << 30
MAX_UNPACKED_BYTES = 2 << 30
# One data set, unpacked.
MAX_DATA_BYTES = 16 << 30
MAX_POPULATIONS = 1024
MAX_PROJECTIONS = 4096
MAX_NEURONS = 1 << 26
# Stored weights: a convolution's kernel counts once.
MAX_SYNAPSES = 1 << 29
MAX_STEPS = 1 << 20
