"""Installs each top-level folder inside the `workscape` namespace. All else is in pyproject.toml."""

from setuptools import find_packages, setup

FOLDERS = ("analysis", "cli", "client", "estimators", "figures", "protocol", "readers", "service", "simulators", "soak")

setup(
    package_dir={f"workscape.{folder}": folder for folder in FOLDERS},
    packages=[f"workscape.{name}" for name in find_packages() if name.split(".")[0] in FOLDERS],
)
