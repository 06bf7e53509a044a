"""Checking each extra alone."""
