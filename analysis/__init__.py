"""A run's table to its result document, with no service and no I/O."""

from .run import Analysis

__all__ = ["Analysis"]
