"""`workscape demo`."""

import itertools
import logging
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common.errors import fail

if TYPE_CHECKING:
    from ..service.running import RunningService
    from ..simulators.model import Model

_MODELS = ("dna-hairpin", "rna-hairpin", "desa-i", "clamp-release", "hairpin-hopping")
_TIME_TO_END = 30.0  # s that the instruments get to end their runs


def demo(
    port: Annotated[
        int | None,
        typer.Option(envvar="WORKSCAPE_PORT", help="Of the dashboard: 8000, or a free one.", min=0, max=65535),
    ] = None,
    broker_port: Annotated[
        int | None,
        typer.Option(envvar="WORKSCAPE_BROKER_PORT", help="Of the broker: 1883, or a free one.", min=1, max=65535),
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the runs in this folder.")] = None,
) -> None:
    """Run a broker, the service and five simulated instruments."""
    from ..service.config import Config, StartupError
    from ..service.server import run

    with ExitStack() as cleanup:
        temporary = data is None
        if data is None:
            folder = tempfile.TemporaryDirectory(prefix="workscape-demo-", ignore_cleanup_errors=True)
            data = Path(cleanup.enter_context(folder))
        config = Config(
            data, port=_free_port(8000) if port is None else port, broker_port=broker_port or _free_port(1883)
        )
        try:
            run(config, lambda service: _simulated_instruments(service, temporary))
        except StartupError as error:
            fail(error)


def _free_port(usual: int) -> int:
    with suppress(OSError), socket.create_server(("127.0.0.1", usual)):
        return usual
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def _simulated_instruments(service: "RunningService", temporary: bool) -> Iterator[None]:
    """They end before the service does, so that they do not wait for a broker that has gone."""
    from ..service.server import address_of

    runs = {model: _unused_run_name(service, model) for model in _MODELS}
    ending = threading.Event()

    def simulate() -> None:
        from ..simulators.emitter import run_emitter

        run_emitter(_simulate(service.broker.url(), runs, ending))

    thread = threading.Thread(target=simulate, daemon=True)
    thread.start()
    kept = "removed at the end; --data DIR keeps it" if temporary else service.config.data.resolve()
    print(
        f"Dashboard  {address_of(service.config)}",
        f"Broker     {service.broker} (embedded)",
        f"Runs       {', '.join(f'{model}/{run}' for model, run in runs.items())}",
        f"Data       {kept}",
        "Open the dashboard in a browser. Ctrl-C ends the demo.",
        sep="\n",
        flush=True,
    )
    try:
        yield
    finally:
        ending.set()
        thread.join(_TIME_TO_END)


def _unused_run_name(service: "RunningService", instrument: str) -> str:
    names = itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2)))
    return next(name for name in names if (instrument, name) not in service.records)


def demo_model(name: str) -> "Model":
    """The model with its default parameters. The DNA hairpins are on a bench with everyday flaws."""
    from ..simulators import MODELS, Flawed
    from ..simulators.flaws import EVERYDAY
    from ..simulators.hairpin import Hairpin

    model = MODELS[name]()
    return Flawed(model, EVERYDAY) if isinstance(model, Hairpin) else model


async def _simulate(broker: str, runs: dict[str, str], ending: threading.Event) -> None:
    import asyncio

    from ..simulators.emitter import emit

    async def instrument(model: str, run: str) -> None:
        try:
            await emit(demo_model(model), broker, model, run)
        except Exception as error:
            print(f"The simulated {model} has stopped: {error}", file=sys.stderr)

    tasks = [asyncio.create_task(instrument(model, run)) for model, run in runs.items()]
    await asyncio.to_thread(ending.wait)
    # An instrument that is cut off just as it closes its run would warn of simulated samples, and blame the service.
    logging.getLogger("workscape.publisher").setLevel(logging.ERROR)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
