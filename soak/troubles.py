"""The faults that must stay inside one run or one process: analysts, odd clients, damage and a run that is too big."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

from ..protocol.broker import BrokerAddress
from ..protocol.codec import encode
from ..protocol.messages import Samples, Start, Stop
from ..simulators.rna_hairpin import RnaHairpin
from .checks import exported
from .odd_clients import WORKS, try_odd_clients
from .report import Row
from .restoring import Backup
from .stack import ANALYST_MEMORY, OwnStack

LEAST_DURATION = 60.0  # s; a shorter soak has only kills and spoilt messages
_RUNS = "/api/v1/runs/soak-trouble"
_ANALYST = "workscape.service.analysts.analyst"
_SECONDS_BETWEEN = {"killed": 60.0, "suspended": 60.0, "odd clients": 120.0}
_SPOILT_BYTES = 8192
_WINDOWS = 4000  # their result needs more than ANALYST_MEMORY
_PATIENCE = 180.0  # s for one step, which the kills may interrupt


class Troubles:
    """`work` causes them, beside the instruments. `rows` then says how the service took them."""

    def __init__(self, stack: OwnStack, duration: float, seed: int) -> None:
        self.backup = Backup(stack)
        self._stack, self._duration, self._random = stack, duration, random.Random(seed)
        self._planned = {kind: max(1, round(duration / seconds)) for kind, seconds in _SECONDS_BETWEEN.items()}
        self._done: Counter[str] = Counter()
        self._damaged_messages = _small_run()
        self._cancelled = threading.Event()

    def work(self, cancelled: threading.Event) -> None:
        self._cancelled, began = cancelled, time.monotonic()
        repeated = {"killed": self._kill_analyst, "suspended": self._suspend_analyst, "odd clients": self._odd_clients}
        steps: list[tuple[float, Callable[[], object]]] = [
            (0.1, lambda: self._post("damaged", self._damaged_messages)),
            (0.2, self._damage_run),
            (0.6, self.backup.take),
        ]
        for kind, count in self._planned.items():
            steps += [(0.05 + 0.85 * (index + self._random.random()) / count, repeated[kind]) for index in range(count)]
        for share, step in sorted(steps, key=lambda pair: pair[0]):
            if cancelled.wait(began + share * self._duration - time.monotonic()):
                return
            self._until_done(step)

    def send_run_too_big(self, cancelled: threading.Event) -> None:
        """Beside `work`. The service's memory is not held against the limit until this run has been set aside."""
        self._cancelled = cancelled
        if not cancelled.wait(0.3 * self._duration):
            self._stack.memory_is_exempt = True
            self._until_done(lambda: self._post("too-big", _run_too_big()))
            self._until_done(lambda: self._status("too-big")["set_aside"], 0.7 * self._duration + _PATIENCE)
            self._stack.memory_is_exempt = False

    def _until_done(self, step: Callable[[], object], patience: float = _PATIENCE) -> None:
        """The service or the broker may be down. A step that never succeeds shows in `rows`."""
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            with suppress(httpx.HTTPError, psutil.Error):
                if step():
                    return
            if self._cancelled.wait(0.5):
                return

    def _analyst(self) -> psutil.Process | None:
        tree = self._stack.processes["service"].tree()
        running = [each for each in tree if _ANALYST in each.cmdline() and each.status() != psutil.STATUS_STOPPED]
        return self._random.choice(running) if running else None

    def _kill_analyst(self) -> bool:
        if analyst := self._analyst():
            analyst.kill()
            self._done["killed"] += 1
        return analyst is not None

    def _suspend_analyst(self) -> bool:
        if analyst := self._analyst():
            analyst.suspend()
            self._done["suspended"] += 1
        return analyst is not None

    def _odd_clients(self) -> bool:
        """A round counts if the broker was up from its first client to its last."""
        address = BrokerAddress.parse(self._stack.broker_url)
        answers = try_odd_clients(address, large=not self._done["odd clients"], timeout=10.0)
        is_whole = "unreachable" not in answers.values() and answers["id with a slash, again"] == WORKS
        self._done["odd clients"] += is_whole
        return is_whole

    def _post(self, run: str, messages: list[bytes]) -> bool:
        for message in messages:
            self._stack.http.post(f"{_RUNS}/{run}/messages", content=message).raise_for_status()
        return True

    def _status(self, run: str) -> dict:
        return self._stack.http.get(f"{_RUNS}/{run}").raise_for_status().json()

    def _damage_run(self) -> bool:
        """Zero a page of its file, and change a setting so that it is read."""
        for path in self._stack.data.glob("runs/*-soak-trouble-damaged-*"):
            if not self._done["damaged"]:
                _zero_the_middle(path)
                self._done["damaged"] += 1
        self._stack.http.patch(f"{_RUNS}/damaged/settings", json={"temperature": 300}).raise_for_status()
        return True

    def rows(self) -> list[Row]:
        done, planned = self._done, self._planned
        names = {"killed": "Analysts killed", "suspended": "Analysts suspended", "odd clients": "Rounds of odd clients"}
        rows = [Row(names[kind], f"{done[kind]} of {planned[kind]}", done[kind] >= planned[kind]) for kind in planned]
        for name, judge in (
            ("The damaged run", self._judge_damaged),
            ("The run that is too big", self._judge_too_big),
            ("Other runs blamed", self._judge_others),
        ):
            try:
                rows.append(Row(name, *judge()))
            except httpx.HTTPError as error:
                rows.append(Row(name, f"could not be checked: {error}", False))
        return rows

    def _exported(self, run: str) -> list[bytes]:
        return exported(self._stack.http, f"{_RUNS}/{run}")

    def _judge_damaged(self) -> tuple[str, bool]:
        sent, left = self._damaged_messages, self._exported("damaged")
        result = self._stack.http.get(f"{_RUNS}/damaged/result").raise_for_status().json()
        says_so = self._status("damaged")["damaged"] and "run_damaged" in {each["code"] for each in result["findings"]}
        is_rest = left == [message for message in sent if message in left] and len(sent) - 3 <= len(left) < len(sent)
        figure = f"{result['verdict']}, and exports {len(left)} of its {len(sent)} messages"
        return figure, says_so and is_rest and result["verdict"] == "unreliable"

    def _judge_too_big(self) -> tuple[str, bool]:
        is_set_aside, is_whole = bool(self._status("too-big")["set_aside"]), self._exported("too-big") == _run_too_big()
        figure = f"{'set aside' if is_set_aside else 'not set aside'} at {ANALYST_MEMORY} MB"
        return f"{figure}, and {'whole' if is_whole else 'not whole'}", is_set_aside and is_whole

    def _judge_others(self) -> tuple[str, bool]:
        runs = self._stack.http.get("/api/v1/runs").raise_for_status().json()
        blamed = sum(bool(run["set_aside"] or run["damaged"]) for run in runs if run["instrument"] != "soak-trouble")
        return str(blamed), blamed == 0


def _zero_the_middle(path: Path) -> None:
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(_SPOILT_BYTES))


def _small_run() -> list[bytes]:
    model = RnaHairpin(pulls=10, sample_rate=4000.0)
    blocks = [Samples(seq, block) for seq, block in enumerate(model.blocks(0), 1)]
    return [encode(message) for message in (model.start(), *blocks, Stop(seq=len(blocks) + 1))]


def _run_too_big() -> list[bytes]:
    """Umbrella windows on a flat landscape."""
    units = {"length": "nm", "force": "kT/nm"}
    start = Start.model_validate({"protocol": "umbrella", "temperature": 298, "stiffness": 25, "units": units})
    trap = np.repeat(0.1 * np.arange(_WINDOWS), 200)
    table = {"trap": trap, "force": np.random.default_rng(0).normal(0, 5.0, len(trap)).astype("<f4")}
    return [encode(message) for message in (start, Samples(1, table), Stop(seq=2))]
