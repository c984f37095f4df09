"""The programs that tests need and pip does not install: a browser, Mosquitto and docker-compose."""

import os
import shutil

import pytest


def _skip_if_left_out(package):
    if package in os.environ.get("WORKSCAPE_TEST_WITHOUT", "").split():
        pytest.skip(f"WORKSCAPE_TEST_WITHOUT leaves out {package}")


def missing(package, reason):
    """Skip the test, or fail it in CI, unless the package is left out on purpose."""
    _skip_if_left_out(package)
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    give_up(f"{reason}: install {package}, or list it in WORKSCAPE_TEST_WITHOUT")


def program(package, *names):
    """The path of the first of a package's programs that is installed. Without `names`, it has the package's name."""
    _skip_if_left_out(package)
    names = names or (package,)
    folders = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    found = (shutil.which(name, path=folders) for name in names)
    return next(filter(None, found), None) or missing(package, f"{names[0]} is not on PATH")
