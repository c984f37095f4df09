"""Publish to a Workscape service and query it."""
