"""Instrument files as runs."""
