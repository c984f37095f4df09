"""A service's analysts: finding them, and making them fail at chosen runs."""

import os
from contextlib import suppress

import numpy as np
import psutil

from workscape.protocol.messages import Samples, Stop

from .streams import START, samples, stop

MODULE = "workscape.service.analysts.analyst"

# Python imports this at the start of every process of the service. It shortens the limits, which are minutes long,
# and gives a run the fault that its metadata names, for as long as the file of that name exists.
_SITE = """
import os, sys, time
from pathlib import Path

if "serve" in sys.orig_argv:
    from workscape.service.analysts import blame, pool, watchdog
    watchdog._BLOCKED_AFTER, watchdog._HEADWAY, watchdog._SUSPENDED_AFTER = 2.0, 0.03, 0.5
    blame._LONGEST_PAUSE, pool._TURN = 0.1, 1.0

if "MODULE" in sys.orig_argv:
    import ctypes, numpy, threading
    from workscape.analysis import Analysis
    from workscape.service.analysts import job, scheduler

    def spin(switch):
        while switch.exists():
            pass

    def block(switch):
        while switch.exists():
            time.sleep(0.5)

    def toil(switch):
        while switch.exists():
            until = time.thread_time() + 0.01
            while time.thread_time() < until:
                pass
            time.sleep(0.05)

    def compile_(switch, lock=threading.Lock()):
        with lock:  # as numba takes one
            toil(switch)

    def swell(switch):
        ballast = numpy.ones(200_000_000, "u1")
        time.sleep(1.0)

    FAULTS = {
        "spin": spin,
        "block": block,
        "toil": toil,
        "dawdle": lambda _: time.sleep(0.05),
        "compile": compile_,
        "swell": swell,
        "seize": lambda _: ctypes.PyDLL(None).sleep(1000),  # holds the interpreter, so that the heartbeat stops
        "die": lambda _: os.kill(os.getpid(), 9),
    }

    def faulty(name):
        sound = getattr(Analysis, name)

        def method(self, *arguments):
            asked = self._setup.start.metadata
            if asked.get("in") == name and (switch := Path(__file__).with_name(asked["switch"])).exists():
                switch.with_suffix(".reached").write_text(str(os.getpid()))
                FAULTS[asked["fault"]](switch)
            return sound(self, *arguments)

        setattr(Analysis, name, method)

    faulty("update"), faulty("result")
    if Path(__file__).with_name("impatient").exists():
        job._RESULT_ALLOWANCE = scheduler._STEP_ALLOWANCE = 0.5
""".replace("MODULE", MODULE)


def analysts_of(service):
    found = []
    for child in psutil.Process(service.process.pid).children():
        with suppress(psutil.Error):
            if MODULE in child.cmdline():
                found.append(child)
    return found


class Faults:
    """Give `env` to a `Service`."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "sitecustomize.py").write_text(_SITE, encoding="utf-8")
        self.env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}

    def messages(self, name, fault, place):
        """A run of two samples that has that fault in `Analysis.update` or `Analysis.result`, until it is mended."""
        (self.folder / name).touch()
        return [START | {"metadata": {"fault": fault, "in": place, "switch": name}}, samples(1), stop(2)]

    def reached(self, name):
        """The id of the process that last met the run's fault, or None."""
        with suppress(OSError, ValueError):
            return int((self.folder / f"{name}.reached").read_text())

    def forget_reached(self, name):
        (self.folder / f"{name}.reached").unlink()

    def mend(self, name):
        (self.folder / name).unlink()


def many_windows(count):
    """A sound umbrella run of 200 samples a window. With 2,000 windows, its result takes an analyst past 400 MB."""
    trap = np.repeat(0.1 * np.arange(count), 200)
    force = np.random.default_rng(0).normal(0, 5.0, len(trap))
    start = START | {"protocol": "umbrella", "stiffness": 25.0, "units": {"length": "nm", "force": "kT/nm"}}
    return [start, Samples(1, {"trap": trap, "force": force}), Stop(seq=2)]
