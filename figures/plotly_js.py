"""Plotly's script, from the installed package."""

from importlib.util import find_spec
from pathlib import Path


def installed_file(package: str, *parts: str) -> Path:
    """A file inside an installed package, found without importing the package."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"{package} is not installed; install workscape again with its dependencies")
    return Path(spec.origin).parent.joinpath(*parts)


def plotly_script() -> Path:
    return installed_file("plotly", "package_data", "plotly.min.js")
