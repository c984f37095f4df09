"""`workscape simulate`: a simulated instrument."""

import dataclasses
import itertools
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_type_hints

from typer import Argument, Option

from .common.errors import fail
from .common.signals import as_ctrl_c, ended_by

if TYPE_CHECKING:
    from ..simulators.model import Model


def simulate(
    model: Annotated[str | None, Argument(metavar="MODEL", help="Leave it out to list the models.")] = None,
    broker: Annotated[
        str, Option(envvar="WORKSCAPE_BROKER", help="mqtt[s]://[user:password@]host:port")
    ] = "mqtt://127.0.0.1:1883",
    broker_ca: Annotated[
        Path | None, Option(envvar="WORKSCAPE_BROKER_CA", help="Certificate of the broker's authority.")
    ] = None,
    instrument: Annotated[str, Option(help="The instrument's name.")] = "simulator",
    run: Annotated[str | None, Option(help="The run's name; by default the model and the time.")] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same samples.")] = 0,
    speed: Annotated[float | None, Option(help="Times real time; 1 by default.")] = None,
    flat_out: Annotated[bool, Option("--flat-out", help="As fast as the service stores.")] = False,
    parameters: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter of the model; may be repeated.")
    ] = None,
    noise: Annotated[float, Option(help="Detector noise, in nm.")] = 0.0,
    low_pass: Annotated[float | None, Option(help="Corner of the detector's filter, in Hz.")] = None,
    drift: Annotated[float, Option(help="Drift of the detector's zero, in nm/s.")] = 0.0,
    force_offset: Annotated[float, Option(help="In pN.")] = 0.0,
    stiffness_error: Annotated[float, Option(help="0.2 states a stiffness 20% too high.")] = 0.0,
    break_after: Annotated[float | None, Option(help="The tether breaks after this many seconds.")] = None,
    runs: Annotated[int, Option(min=0, help="How many runs, each with the next seed; 0 for no end.")] = 1,
    pause: Annotated[float, Option(min=0, help="Seconds between runs.")] = 0.0,
    timeout: Annotated[float, Option(min=0, help="Give up after this many seconds with nothing stored.")] = 15.0,
    average: Annotated[int, Option(help="Send the mean of each so many samples.")] = 1,
    trap_noise: Annotated[float, Option(help="Noise on the reported trap position, in nm.")] = 0.0,
    wander: Annotated[float, Option(help="1/f drift of the detector's zero, in nm rms.")] = 0.0,
    common_motion: Annotated[bool, Option("--common-motion", help="Two traps, with the force of one bead.")] = False,
    surface: Annotated[float | None, Option(help="Trap position at which the probe meets a surface, in nm.")] = None,
    adhesion: Annotated[float, Option(help="Mean force that pulls the probe off that surface, in pN.")] = 0.0,
    trap_drift: Annotated[float, Option(help="Drift of the trap's zero, in nm/s.")] = 0.0,
    trap_wander: Annotated[float, Option(help="Span of a random walk of the trap's zero in a run, in nm.")] = 0.0,
    delay: Annotated[float, Option(help="Seconds by which the force is recorded later than the position.")] = 0.0,
    drag: Annotated[float, Option(help="Force added for the trap's velocity, in pN s/nm.")] = 0.0,
) -> None:
    """Publish a model molecule's run to a broker, as an instrument would."""
    from ..client.publishing.errors import PublishError, Refused
    from ..simulators import MODELS, Flawed, Flaws
    from ..simulators.emitter import emit, run_emitter

    if model is None:
        for name, kind in MODELS.items():
            print(f"{name:22}{' '.join(f'{key}={value}' for key, value in _defaults(kind).items())}")
        return
    if model not in MODELS:
        fail(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if flat_out and speed is not None:
        fail("give either --speed or --flat-out")
    if speed is None and not flat_out:
        speed = 1.0
    base = run or f"{model}-{time.strftime('%Y%m%d-%H%M%S')}"
    try:
        flaws = Flaws(
            noise=noise,
            low_pass=low_pass,
            drift=drift,
            force_offset=force_offset,
            stiffness_error=stiffness_error,
            break_after=break_after,
            average=average,
            trap_noise=trap_noise,
            wander=wander,
            common_motion=common_motion,
            surface=surface,
            adhesion=adhesion,
            trap_drift=trap_drift,
            trap_wander=trap_wander,
            delay=delay,
            drag=drag,
        )
        molecule = _build_model(MODELS[model], parameters or [])
        if flaws != Flaws():
            molecule = Flawed(molecule, flaws)
        with ended_by(as_ctrl_c):
            for index in range(runs) if runs else itertools.count():
                time.sleep(pause if index else 0)
                name = base if runs == 1 else f"{base}-{index + 1}"
                print(f"Publishing {model} as {instrument}/{name}", flush=True)
                stored = run_emitter(
                    emit(molecule, broker, instrument, name, seed + index, speed, ca_file=broker_ca, timeout=timeout)
                )
                print(f"The service stored {stored:,} samples", flush=True)
    except Refused as error:
        fail(f"{error} Choose another name with --run." if error.code == "run_exists" else error)
    except (PublishError, ValueError) as error:
        fail(error)


def _defaults(kind: "type[Model]") -> dict[str, object]:
    return {field.name: field.default for field in dataclasses.fields(kind)}  # pyright: ignore[reportArgumentType]


def _build_model(kind: "type[Model]", assignments: list[str]) -> "Model":
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    from ..protocol.errors import explain

    known, types, values = _defaults(kind), get_type_hints(kind), {}
    for assignment in assignments:
        given, equals, text = assignment.partition("=")
        name = given.strip().replace("-", "_")
        if not equals or name not in known:
            fail(f"--set {assignment}: {kind.name} takes NAME=VALUE with one of {', '.join(known)}")
        try:
            values[name] = TypeAdapter(types[name], config=ConfigDict(allow_inf_nan=False)).validate_python(text)
        except ValidationError as error:
            fail(f"--set {assignment}: {explain(error)}")
    return kind(**values)
