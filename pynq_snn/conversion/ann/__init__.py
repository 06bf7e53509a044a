"""The float graph of a trained ANN, and the importers that make one."""
