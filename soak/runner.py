"""One soak from beginning to end."""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import httpx

from .checks import RunCheck, check_run, deviation_limit, path_of
from .instruments import Instrument, SentRun, SoakPlan
from .report import Row, SoakReport
from .schedule import Kill, schedule
from .stack import OwnStack, Stack
from .troubles import LEAST_DURATION, Troubles

_TICK = 0.1  # s
_MEASURE_EVERY = 1.0
_PROGRESS_EVERY = 60.0


class SoakRunner:
    """Runs the instruments, kills on schedule, and checks every run. `show_progress` gets a line now and then."""

    def __init__(self, plan: SoakPlan, stack: Stack, show_progress: Callable[[str], object]) -> None:
        self._plan, self._stack, self._show_progress = plan, stack, show_progress
        self._schedule = schedule(plan.duration, plan.seed) if stack.processes else []
        self._planned = Counter(kill.target for kill in self._schedule)
        self._kills: Counter[str] = Counter()
        self._restarts: dict[str, float] = {}
        self._incidents: list[str] = []
        self._troubles: Troubles | None = None
        if isinstance(stack, OwnStack) and plan.duration >= LEAST_DURATION:
            self._troubles = Troubles(stack, plan.duration, plan.seed)

    def run(self) -> SoakReport:
        plan = self._plan
        self._stack.start()
        self._show_progress(
            f"Soaking {self._stack.description} for {plan.duration:g} s with {plan.instruments} instruments"
        )
        runs = self._publish()
        self._show_progress(f"Checking {len(runs)} runs")
        self._stack.await_health()
        limit = deviation_limit(len(runs))
        checked = [(sent, self._check(sent, limit)) for sent in runs]
        more_rows = [Row("With all of its analysts", f"{self._stack.peak_total / 1e6:.0f} MB", True)]
        if self._troubles:
            self._show_progress("Restoring the backup")
            more_rows += self._troubles.rows() + self._troubles.backup.rows(runs, limit)
        memory = self._stack.peak_memory
        return SoakReport(checked, limit, self._kills, self._planned, memory, self._incidents, more_rows)

    def _publish(self) -> list[SentRun]:
        plan, cancelled = self._plan, threading.Event()
        label = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
        instruments = [
            Instrument(index, plan, self._stack.broker_url, label, cancelled) for index in range(plan.instruments)
        ]
        with ThreadPoolExecutor(len(instruments) + 2) as pool:
            jobs = [pool.submit(instrument.work) for instrument in instruments]
            if self._troubles:
                jobs += [
                    pool.submit(work, cancelled) for work in (self._troubles.work, self._troubles.send_run_too_big)
                ]
            began, measured, shown = time.monotonic(), 0.0, 0.0
            try:
                while wait(jobs, _TICK).not_done or self._restarts:
                    for job in jobs:
                        if job.done():
                            job.result()
                    now = time.monotonic() - began
                    self._kill_and_restart(now)
                    if now - measured >= _MEASURE_EVERY:
                        measured = now
                        self._stack.measure()
                    if now - shown >= _PROGRESS_EVERY:
                        shown = now
                        done = sum(len(instrument.runs) for instrument in instruments)
                        self._show_progress(f"{now:.0f} s: {done} runs sent, {self._kills.total()} kills")
                for job in jobs:
                    job.result()
            finally:
                cancelled.set()
        return [sent for instrument in instruments for sent in instrument.runs]

    def _kill_and_restart(self, now: float) -> None:
        for name, process in self._stack.processes.items():
            if process.exit_code is not None:
                self._incidents.append(f"the {name} ended by itself at {now:.0f} s, with code {process.exit_code}")
                process.kill()
                self._restarts[name] = now + 1
            if self._restarts.get(name, float("inf")) <= now:
                del self._restarts[name]
                process.start()
        if self._schedule and self._schedule[0].at <= now and self._schedule[0].target not in self._restarts:
            self._kill(self._schedule.pop(0), now)

    def _kill(self, kill: Kill, now: float) -> None:
        self._stack.measure()
        self._kills[kill.target] += self._stack.processes[kill.target].kill()
        self._restarts[kill.target] = now + kill.down

    def _check(self, sent: SentRun, limit: float) -> RunCheck:
        try:
            check = check_run(self._stack.http, sent, limit)
            self._stack.measure()
            if not (self._stack.processes or check.problems):  # leave someone else's service as it was
                self._stack.http.delete(path_of(sent)).raise_for_status()
        except httpx.HTTPError as error:
            return RunCheck(problems=[f"it could not be checked: {error}"])
        return check
