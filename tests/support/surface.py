"""Everything that a user's program can rely on, read from the code as it stands.

`python -m support.surface`, run in `tests`, adds what is new to the stored list. It never removes anything.
"""

import dataclasses
import inspect
import json
import re
import typing
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import typer
from pydantic import BaseModel

from workscape.cli.main import COMMANDS
from workscape.client import Result as ClientResult
from workscape.client.notebook.client import Runs, Samples
from workscape.client.notebook.results import History
from workscape.protocol.estimate import Profile
from workscape.protocol.messages import CHANNELS, Ack, Start, Stop
from workscape.protocol.pooled import Pooled
from workscape.protocol.result import Result, Trace
from workscape.protocol.runs import RefusedMessage, RunDetail, ServiceInfo
from workscape.service.api.app import create_app
from workscape.service.config import Config
from workscape.simulators import MODELS

STORED = Path(__file__).parents[1] / "promises" / "public-surface.json"
PUBLIC_MODULES = ("analysis", "client", "estimators", "readers", "simulators")
DOCUMENTS = {
    "result": Result,
    "pooled": Pooled,
    "trace": Trace,
    "start": Start,
    "stop": Stop,
    "ack": Ack,
    "run": RunDetail,
    "refused": RefusedMessage,
    "service": ServiceInfo,
}
RETURNED = {
    "client.Client.runs()": Runs,
    "client.Run.samples()": Samples,
    "client.Result.history[]": History,
}
_ONLY_RETURNED = ("Recording", "Run")  # their constructors take internal objects
_ATTRIBUTE = r"self\.([a-z]\w*)(?:: [^=\n]+)? = "
_SPECIAL_METHODS = {f"__{name}__" for name in ("enter", "exit", "aenter", "aexit", "iter", "len", "getitem")}


def current():
    """By name, a list of facts. A fact that begins with "requires" is something that the caller must give."""
    surface = {"channels": list(CHANNELS)}
    for module_name in PUBLIC_MODULES:
        module = import_module(f"workscape.{module_name}")
        for name in module.__all__:
            surface |= _python_name(f"python {module_name}.{name}", getattr(module, name), name not in _ONLY_RETURNED)
    attributes = [f"has {key}" for key in vars(ClientResult({"protocol": None})) if not key.startswith("_")]
    surface["python client.Result"] = list(dict.fromkeys(surface["python client.Result"] + attributes))
    for name, returned in RETURNED.items():
        surface |= _python_name(f"python {name}", returned, constructed=False)
    surface["python analysis.Analysis.result().profiles[].tilted"] = arguments(Profile.tilted)
    for name, model in MODELS.items():
        surface[f"simulator {name}"] = arguments(model)
    for name, model in DOCUMENTS.items():
        surface |= _document(f"document {name}", model, written_by_user=name in ("start", "stop"))
    return surface | _commands() | _routes()


def broken(stored, now):
    """A sentence for each promise in `stored` that `now` does not keep."""
    problems = []
    for name, facts in stored.items():
        if name not in now:
            problems.append(f"{name} is gone")
            continue
        lost = [fact for fact in facts if fact not in now[name] and not fact.startswith("requires")]
        demanded = [fact for fact in now[name] if fact not in facts and fact.startswith("requires")]
        problems += [f"{name} has lost: {fact}" for fact in lost] + [f"{name} now {fact}" for fact in demanded]
    return problems


def arguments(function):
    facts = []
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            facts.append(f"takes {parameter.kind.description}")
            continue
        facts.append(f"takes {parameter.name}")
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts.append(f"takes {parameter.name} at {position}")
        if parameter.default is parameter.empty:
            facts.append(f"requires {parameter.name}")
        elif isinstance(parameter.default, bool | int | float | str):
            facts.append(f"{parameter.name} defaults to {parameter.default!r}")
    return facts


def _ours(thing):
    return getattr(thing, "__module__", "").startswith("workscape.")


def _python_name(name, thing, constructed=True):
    if not inspect.isclass(thing):
        return {name: arguments(thing) if callable(thing) else []}
    facts = arguments(thing.__init__) if inspect.isfunction(thing.__init__) and _ours(thing.__init__) else []
    if dataclasses.is_dataclass(thing):
        facts += [f"has {field.name}" for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    elif facts:
        facts += [f"has {key}" for key in dict.fromkeys(re.findall(_ATTRIBUTE, inspect.getsource(thing.__init__)))]
    facts += [f"is a {base.__name__}" for base in thing.__mro__[1:-1] if issubclass(base, BaseException)]
    if not constructed:
        facts = [fact for fact in facts if fact.startswith(("has", "is a"))]
    surface = {name: facts}
    for owner in filter(_ours, reversed(thing.__mro__)):
        for member in vars(owner):
            if not member.startswith("_") or member in _SPECIAL_METHODS:
                value = getattr(thing, member, None)
                surface[f"{name}.{member}"] = arguments(value) if inspect.isroutine(value) and callable(value) else []
    return surface


def _parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _document(name, model, written_by_user):
    surface = {name: []}
    for key, field in model.model_fields.items():
        surface[name].append(f"has {key}")
        if written_by_user and field.is_required():
            surface[name].append(f"requires {key}")
        parts = list(_parts(field.annotation))
        for part in parts:
            if typing.get_origin(part) is typing.Literal:
                surface[name] += [f"{key} may be {value!r}" for value in typing.get_args(part)]
        children = [p for p in parts if not typing.get_args(p) and inspect.isclass(p) and issubclass(p, BaseModel)]
        for child in children:
            kind = f"[{child.model_fields['model'].default}]" if len(children) > 1 else ""
            surface |= _document(f"{name}.{key}{kind}", child, written_by_user)
    return surface


def _commands():
    surface = {}
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command(name)(getattr(import_module(f"workscape.cli.{name}"), name))
        facts = surface[f"command {name}"] = []
        for option in typer.main.get_command(app).params:
            facts += [f"takes {flag}" for flag in (*option.opts, *option.secondary_opts)]
            facts += [f"reads {option.envvar}"] if option.envvar else []
            facts += [f"requires {option.opts[0]}"] if option.required else []
    return surface


def _routes():
    app = create_app(SimpleNamespace(config=Config(Path("unused"))))
    surface = {}
    for path, operations in app.openapi()["paths"].items():
        for verb, operation in operations.items():
            parameters = operation.get("parameters", [])
            facts = [f"takes {parameter['name']}" for parameter in parameters]
            facts += [f"requires {parameter['name']}" for parameter in parameters if parameter.get("required")]
            surface[f"route {verb.upper()} {path}"] = facts
    for route in _flattened(app.routes):
        if "WebSocket" in type(route).__name__:
            surface[f"route WEBSOCKET {route.path}"] = []
    return surface


def _flattened(routes):
    for route in routes:
        included = getattr(route, "original_router", None)
        yield from _flattened(included.routes) if included else [route]


if __name__ == "__main__":
    surface = current()
    if problems := broken(json.loads(STORED.read_text(encoding="utf-8")) if STORED.exists() else {}, surface):
        raise SystemExit("\n".join(problems))
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(surface.items())]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
