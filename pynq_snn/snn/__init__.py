"""Integrate-and-fire networks: the compiler, and the engines that run its program."""
