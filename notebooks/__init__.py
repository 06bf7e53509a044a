"""The notebooks that `pynq-snn notebooks` and `pynq get-notebooks` deliver."""
