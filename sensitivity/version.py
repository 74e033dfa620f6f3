"""Saved work is keyed by the version, so raise it with any change to the numbers."""

__version__ = "0.3.0"
