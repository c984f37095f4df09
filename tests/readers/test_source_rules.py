"""Rules for the readers' source, which hold in the branches that no other test reaches too."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path
from string import Formatter

import pytest

from workscape import readers
from workscape.protocol.findings import Wording

ROOT = Path(readers.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}
OPTION = re.compile(r"(?<![\w-])--(?:[a-z{]|$)")


def calls(tree, *names):
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", "")) in names:
            yield node


def unmarked_options(tree):
    """Docstrings, a `MissingOption`'s arguments and the spelling of an option in `flag` are no sentences."""
    exempt = [node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)]
    exempt += [argument for call in calls(tree, "MissingOption") for argument in call.args[1:]]
    exempt += list(calls(tree, "Term"))
    skipped = {node for root in exempt for node in ast.walk(root)}
    formatted = {piece for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for piece in node.values}
    never_said = formatted | {call.args[0] for call in calls(tree, "ReadError", "MissingOption", "add")}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            outside = [node.value] if node in never_said else node.value.split("`")[::2]
            if any(map(OPTION.search, outside)):
                yield node.value


def test_every_option_in_a_sentence_is_marked():
    assert {name: found for name, tree in TREES.items() if (found := list(unmarked_options(tree)))} == {}


@pytest.mark.parametrize(
    "source",
    ['say("give --map")', 'say(f"{name}: give `--map`")', 'ReadError("give `--map`")', 'f"--{kind}-unit"'],
)
def test_an_unmarked_option_would_be_found(source):
    assert list(unmarked_options(ast.parse(f"message = {source}")))


def fields(*templates):
    return {field for template in templates for _, field, _, _ in Formatter().parse(template) if field}


def templates(argument, call, tree, module):
    """Those that the first argument of `say` or `warn` may stand for."""
    if isinstance(argument, ast.IfExp):
        return templates(argument.body, call, tree, module) + templates(argument.orelse, call, tree, module)
    if isinstance(argument, ast.Name) and not hasattr(module, argument.id):
        assignments = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == argument.id
        ]
        latest = max((node for node in assignments if node.lineno < call.lineno), key=lambda node: node.lineno)
        return templates(latest.value, call, tree, module)
    value = eval(ast.unparse(argument), vars(module))  # fails for a template that is made from a user's text
    return [value.seen, value.fix] if isinstance(value, Wording) else [value]


@pytest.mark.parametrize("name", sorted(TREES.keys() - {"readers.given", "readers.options"}))
def test_every_template_is_our_own_and_is_given_its_values(name):
    tree, module = TREES[name], import_module(f"workscape.{name}")
    for call in calls(tree, "say", "warn"):
        given = {keyword.arg for keyword in call.keywords}
        needed = fields(*templates(call.args[0], call, tree, module))
        assert None in given or needed <= given, f"line {call.lineno}"


def imported_by(name, tree):
    """Wherever the import stands, as in a function or under TYPE_CHECKING."""
    is_package = any(other.startswith(f"{name}.") for other in TREES)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            steps = name.split(".")
            base = ".".join(steps[: len(steps) + is_package - node.level] + ([node.module] if node.module else []))
            yield from (inner if (inner := f"{base}.{alias.name}") in TREES else base for alias in node.names)


def test_the_readers_import_in_no_cycle():
    graph = {name: set(imported_by(name, tree)) & TREES.keys() for name, tree in TREES.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("readers.source") < order.index("readers.assembly.recording") < order.index("readers")
