"""The `pulling` protocol."""

from .method import Pulling

__all__ = ["Pulling"]
