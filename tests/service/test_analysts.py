"""Real analysts that are killed, suspended, hung and short of memory, with a sound run beside each fault."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from websockets.sync.client import connect

from support.analysts import Faults, analysts_of, many_windows
from support.mosquitto import eventually
from support.service import Service
from support.streams import START, Bench, codes, payloads, samples, stop, undisturbed
from workscape.protocol.messages import Samples

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults are made with POSIX calls")


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    return Faults(tmp_path_factory.mktemp("faults"))


@pytest.fixture(scope="module")
def victim(faults):
    """With one analyst, every run shares a process with the faulty one."""
    with Service(args=["--analysts", 1, "--analyst-memory", 400], env=faults.env) as running:
        yield running
        assert "Traceback" not in running.log


@contextmanager
def sound_run_beside(service, name):
    """It is live throughout the block, and must end with the result that it would have had."""
    messages = payloads()
    service.post("sound", name, *messages[:20])
    eventually(lambda: service.result("sound", name)["samples"])
    yield
    service.post("sound", name, *messages[20:])
    assert service.wait_finished("sound", name) == undisturbed()


def wait_set_aside(service, name):
    return eventually(lambda: service.status("rig", name)["set_aside"], 120)


def problems(service):
    return " ".join(service.http.get("/api/v1/service").json()["problems"])


def test_a_run_that_is_read_again_says_how_far_it_has_got(victim, faults, name):
    """The store is read a page at a time, and a page has at most 2 MB."""
    start = faults.messages(name, "dawdle", "update")[0]
    faults.mend(name)
    trap = np.arange(50_000) / 1000
    victim.post("rig", name, start, *(Samples(seq, {"trap": trap, "force": trap}) for seq in range(1, 31)), stop(31))
    victim.wait_finished("rig", name)
    assert victim.status("rig", name)["progress"] is None

    faults.messages(name, "dawdle", "update")
    seen = []
    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(victim.http.patch, f"/api/v1/runs/rig/{name}/settings", json={"temperature": 300})
        while (status := victim.status("rig", name))["reanalysing"] or not answer.done():
            seen += [status["progress"]] if status["reanalysing"] else []
            time.sleep(0.02)
    assert seen == sorted(seen) and len({share for share in seen if 0 < share < 1}) >= 2
    assert victim.wait_finished("rig", name)["temperature"] == 300
    assert victim.status("rig", name)["progress"] is None


def test_a_suspended_analyst_is_replaced(victim, name):
    with sound_run_beside(victim, name):
        (analyst,) = analysts_of(victim)
        analyst.suspend()
    assert not analyst.is_running()
    assert "An analyst was suspended" in victim.log
    assert "restarted" in problems(victim)


def test_kills_and_suspensions_in_the_middle_of_a_result_set_nothing_aside(victim, faults, name):
    victim.post("rig", name, *faults.messages(name, "toil", "result"))
    for harm in ("kill", "kill", "suspend", "kill", "kill", "kill"):
        analyst = psutil.Process(eventually(lambda: faults.reached(name), 120))
        faults.forget_reached(name)
        getattr(analyst, harm)()
    eventually(lambda: faults.reached(name), 120)
    faults.mend(name)
    assert victim.wait_finished("rig", name)["samples"] == 2
    assert victim.status("rig", name)["set_aside"] is None


def test_slow_first_results_freeze_no_other_run_and_are_no_hang(victim, faults, name):
    slow = [f"slow-{number}" for number in range(3)]
    for run, fault in zip(slow, ("compile", "compile", "toil"), strict=True):
        victim.post("rig", run, *faults.messages(run, fault, "result"))
        eventually(lambda run=run: faults.reached(run), 120)
    analyst = psutil.Process(faults.reached(slow[0]))
    with sound_run_beside(victim, name):
        enough = analyst.cpu_times().user + 2.0  # at their pace, that is twice the limit on standing still
        eventually(lambda: analyst.cpu_times().user > enough, 120)
    for run in slow:
        assert victim.status("rig", run)["state"] == "running"
        faults.mend(run)
        assert victim.wait_finished("rig", run)["samples"] == 2
    assert analyst.is_running()


def test_a_machine_that_sleeps_in_the_middle_of_a_result_is_no_hang(victim, faults, name):
    victim.post("rig", name, *faults.messages(name, "toil", "result"))
    analyst, service = psutil.Process(eventually(lambda: faults.reached(name), 120)), psutil.Process(victim.process.pid)
    service.suspend(), analyst.suspend()
    time.sleep(5.0)  # longer than any limit on standing still
    analyst.resume(), service.resume()
    faults.mend(name)
    assert victim.wait_finished("rig", name)["samples"] == 2
    assert analyst.is_running()


@pytest.mark.parametrize(
    ("fault", "place", "cause"),
    [
        ("die", "result", "was ended by SIGKILL again and again"),
        ("block", "update", "stood still"),
        ("block", "result", "stood still"),
        ("seize", "result", "stood still"),
    ],
)
def test_a_run_that_brings_its_analyst_down_is_set_aside_until_it_is_retried(victim, faults, fault, place, cause):
    name = f"{fault}-in-{place}"
    with sound_run_beside(victim, name):
        victim.post("rig", name, *faults.messages(name, fault, place))
        assert cause in wait_set_aside(victim, name)
    faults.mend(name)
    assert victim.http.post(f"/api/v1/runs/rig/{name}/retry").json()["set_aside"] is None
    assert victim.wait_finished("rig", name)["samples"] == 2
    assert name not in problems(victim)


def test_runs_that_spin_are_set_aside(victim, faults):
    (faults.folder / "impatient").touch()
    try:
        for analyst in analysts_of(victim):
            analyst.kill()
        for place in ("update", "result"):
            victim.post("rig", f"spin-{place}", *faults.messages(f"spin-{place}", "spin", place))
        for place in ("update", "result"):
            assert "of processor time" in wait_set_aside(victim, f"spin-{place}")
    finally:
        faults.mend("impatient")
    for analyst in analysts_of(victim):
        analyst.kill()
    faults.mend("spin-result")
    assert victim.http.patch("/api/v1/runs/rig/spin-result/settings", json={"temperature": 300}).is_success
    assert victim.wait_finished("rig", "spin-result")["temperature"] == 300
    assert victim.http.delete("/api/v1/runs/rig/spin-update").is_success
    eventually(lambda: "Set aside" not in problems(victim))


def test_sound_runs_that_pass_the_budget_only_together_take_turns(victim, faults):
    runs = [f"large-{number}" for number in range(3)]
    for run in runs:
        victim.post("rig", run, *faults.messages(run, "swell", "result")[:2])
    for seq in (2, 3):
        for run in runs:
            victim.post("rig", run, samples(seq))
        for run in runs:
            eventually(lambda run=run, seq=seq: victim.result("rig", run)["samples"] == 2 * seq, 120)
    assert "passed its memory budget" in victim.log
    assert "Set aside" not in problems(victim)
    for run in runs:
        victim.http.delete(f"/api/v1/runs/rig/{run}")


def test_a_run_too_big_for_the_budget_is_named_stored_and_remembered(victim):
    start, block, _ = many_windows(2000)
    with sound_run_beside(victim, "big"):
        victim.post("rig", "big", start, block)
        reason = wait_set_aside(victim, "big")
    assert "400 MB" in reason
    assert "--analyst-memory" in reason
    assert "rig/big is set aside" in victim.log
    assert victim.post("rig", "big", samples(2), stop(3))["stored"] == 3

    victim.kill()
    failures = victim.log.count("An analyst")
    victim.start()
    result, run = victim.wait_finished("rig", "big"), "/api/v1/runs/rig/big"
    assert (result["verdict"], codes(result)) == ("unreliable", {"set_aside"})
    assert reason in result["findings"][0]["message"]
    assert "rig/big" in problems(victim)
    with connect(f"ws://127.0.0.1:{victim.port}{run}/live", proxy=None) as socket:
        assert json.loads(socket.recv(60)) == result
    assert [victim.http.get(f"{run}/{part}").status_code for part in ("trace", "pulls/0", "export")] == [200, 404, 200]
    with sound_run_beside(victim, "after-the-restart"):
        pass
    assert victim.log.count("An analyst") == failures


def test_a_crowd_of_old_runs_is_taken_a_few_at_a_time_behind_the_others(tmp_path, faults):
    bench, crowd = Bench(tmp_path), [f"old-{number}" for number in range(30)]
    for run in crowd:
        bench.send(*faults.messages(run, "toil", "result"), key=("rig", run))
    bench.send(START, samples(1), stop(2), key=("rig", "asked"))
    bench.editor.close()
    with Service(tmp_path, args=["--analysts", 2], env=faults.env) as service:
        eventually(lambda: faults.reached(crowd[0]) and faults.reached(crowd[1]), 120)
        with sound_run_beside(service, "live"):
            assert service.result("rig", "asked")["samples"] == 2
            assert len(analysts_of(service)) == 2
        assert [run for run in crowd if faults.reached(run)] == crowd[:2]
        for run in crowd:
            faults.mend(run)
        eventually(lambda: {run["state"] for run in service.http.get("/api/v1/runs").json()} == {"finished"}, 120)
        analysts = analysts_of(service)
        assert service.stop() == 0
    assert not any(analyst.is_running() for analyst in analysts)
