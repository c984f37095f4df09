"""The `clamp_release` protocol."""

from .method import ClampRelease

__all__ = ["ClampRelease"]
