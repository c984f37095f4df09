import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "estimators": set(),
    "protocol": set(),
    "analysis": {"estimators", "protocol"},
    "figures": {"protocol"},
    "readers": {"protocol"},
    "client": {"analysis", "figures", "protocol", "readers"},
    "simulators": {"client", "protocol"},
    "service": {"analysis", "estimators", "figures", "protocol", "readers"},
    "soak": {"analysis", "client", "protocol", "service", "simulators"},
    "cli": {"analysis", "client", "figures", "protocol", "readers", "service", "simulators", "soak"},
}


def imports(folder):
    """The top-level name of everything that a folder imports, with ours as `workscape.<folder>`."""
    for path in (ROOT / folder).rglob("*.py"):
        package = ["workscape", *path.relative_to(ROOT).parts[:-1]]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                names = [".".join(filter(None, [*base, node.module, name])) for name in names]
            yield from (".".join(name.split(".")[: 1 + name.startswith("workscape.")]) for name in names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    ours = {name.removeprefix("workscape.") for name in imports(folder) if name.startswith("workscape.")}
    assert folder in ours
    assert ours - {folder} <= MAY_IMPORT[folder]


ANALYSIS = {"numba", "workscape.analysis", "workscape.estimators", "workscape.readers"}
EVERY_SIMULATOR = "; ".join(
    f"import workscape.simulators.{path.stem}" for path in (ROOT / "simulators").glob("[a-z]*.py")
)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from workscape.client import AsyncPublisher, Publisher", ANALYSIS | {"httpx", "plotly", "pandas"}),
        ("from workscape.client import Client, Pooled, Result, pool", ANALYSIS | {"matplotlib", "pandas"}),
        ("from workscape.client import analyze", {"httpx", "matplotlib", "numba", "pandas", "workscape.service"}),
        ("import workscape.service.server", {"numba", "scipy"}),
        (EVERY_SIMULATOR, ANALYSIS),
    ],
    ids=["publishers", "client", "analyze", "service", "simulators"],
)
def test_a_program_loads_only_what_is_asked_for(code, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert "workscape.protocol" in loaded.split()
    assert unwanted & set(loaded.split()) == set()


def test_estimators_need_only_numpy_scipy_and_numba():
    plain = {"collections", "copy", "dataclasses", "functools", "itertools", "logging", "math", "threading", "typing"}
    plain.add("importlib")
    assert set(imports("estimators")) - plain == {"numba", "numpy", "scipy", "workscape.estimators"}


def test_the_architecture_page_names_files_that_exist():
    named = set(
        re.findall(r"`([a-z_/]+\.(?:py|js))`", (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8"))
    )
    files = [f"/{path.relative_to(ROOT).as_posix()}" for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.*")]
    assert len(named) > 30
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
