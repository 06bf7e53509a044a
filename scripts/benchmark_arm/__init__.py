"""Estimates the ARM processor's own work in a run on the overlay. See docs/figures.md."""
