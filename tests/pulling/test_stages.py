"""The pulling analysis is a line of stages, and shared code knows none of them."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import workscape.analysis

ANALYSIS = Path(workscape.analysis.__file__).parent
PULLING = "workscape.analysis.pulling."
LINE = [
    "stream",
    "sorting",
    "instrument",
    "estimates",
    "checks",
    "verdicts",
    "advice",
    "table",
    "outcome",
    "method",
    "__init__",
]


def stages_imported_by(path):
    package = ".".join(["workscape.analysis", *path.relative_to(ANALYSIS).parts[:-1]])
    imports = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
    names = [
        f"{resolve_name('.' * node.level + (node.module or ''), package)}.{alias.name}"
        for node in imports
        for alias in node.names
    ]
    return {name.removeprefix(PULLING).split(".")[0] for name in names if name.startswith(PULLING)}


def test_a_stage_imports_only_from_those_before_it():
    imported = set()
    for path in (ANALYSIS / "pulling").rglob("*.py"):
        stage = path.relative_to(ANALYSIS / "pulling").parts[0].removesuffix(".py")
        assert stages_imported_by(path) <= set(LINE[: LINE.index(stage) + 1]), path
        imported |= stages_imported_by(path)
    assert imported == set(LINE[:-1])


def test_shared_code_imports_no_stage():
    assert {path.name for path in ANALYSIS.glob("*.py") if stages_imported_by(path)} == set()
