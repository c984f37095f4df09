"""The `workscape` command. Each command's module imports NumPy and the rest only when it runs."""

from .main import main

__all__ = ["main"]
