"""The contract of every engine: its jobs, its interface and its random draws."""
