"""Turns the models of other tools into networks."""
