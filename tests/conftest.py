import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from support.tiers import is_slow

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The public measurements, which have no licence to be passed on with the project."""
    folder = Path(os.environ.get("WORKSCAPE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public measurements are not in {folder}; set WORKSCAPE_TEST_DATA")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests before `-m` chooses among them."""
    for item in items:
        if is_slow(item.nodeid, item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_sessionstart(session):
    """Compile the loops once, before the workers and their services all do so at the same time."""
    if session.config.getoption("numprocesses", None):
        from workscape.analysis import Analysis
        from workscape.simulators import MODELS

        for model in MODELS["dna-hairpin"](pulls=8), MODELS["desa-i"](sweeps=1):
            analysis = Analysis(model.start())
            for block in model.blocks(0):
                analysis.update(block)
            analysis.result()
