import io
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from support.mosquitto import eventually, free_port
from support.service import Service
from workscape.cli.simulate import simulate
from workscape.simulators import MODELS, Flawed, Flaws
from workscape.simulators.emitter import emit, run_emitter


@pytest.fixture(scope="module")
def service():
    with Service() as service:
        yield service


def invoke(command_line, broker):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, command_line, env={"WORKSCAPE_BROKER": broker})


def test_the_service_gets_the_models_own_samples_with_parameters_flaws_and_seeds(service):
    line = "afm-unfolding --flat-out --set pulls=2 --set segments=false --noise 0.1 --seed 4 --run a --runs 2"
    outcome = invoke(line, service.broker_url)
    assert outcome.exit_code == 0, outcome.output
    model = Flawed(MODELS["afm-unfolding"](pulls=2, segments=False), Flaws(noise=0.1))
    for run, seed in (("a-1", 4), ("a-2", 5)):
        service.wait_finished("simulator", run)
        table = np.load(io.BytesIO(service.http.get(f"/api/v1/runs/simulator/{run}/samples?format=npz").content))
        assert sorted(table) == ["force", "trap"]
        np.testing.assert_array_equal(table["force"], np.concatenate([block["force"] for block in model.blocks(seed)]))
    again = invoke("afm-unfolding --run a-1", service.broker_url)
    assert again.exit_code == 2 and "--run" in again.output


def test_the_flaws_of_a_bench_are_options(service):
    flaws = "--trap-drift 0.5 --trap-wander 2 --delay 0.003 --drag 0.001"
    outcome = invoke(f"dna-hairpin --flat-out --set pulls=2 --run flawed {flaws}", service.broker_url)
    assert outcome.exit_code == 0, outcome.output
    model = Flawed(MODELS["dna-hairpin"](pulls=2), Flaws(trap_drift=0.5, trap_wander=2, delay=0.003, drag=0.001))
    service.wait_finished("simulator", "flawed")
    table = np.load(io.BytesIO(service.http.get("/api/v1/runs/simulator/flawed/samples?format=npz").content))
    np.testing.assert_array_equal(table["force"], np.concatenate([block["force"] for block in model.blocks()]))


def test_real_time_is_never_faster_than_the_sample_rate(service):
    model = MODELS["rna-hairpin"](pulls=1, sample_rate=1000.0)
    began = time.monotonic()
    count = run_emitter(emit(model, service.broker_url, "rig", "paced", speed=3))
    assert time.monotonic() - began >= count / 3000
    assert service.wait_finished("rig", "paced")["samples"] == count


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_being_stopped_ends_the_run(service, name):
    command = [sys.executable, "-m", "workscape.cli", "simulate", "rna-hairpin", "--run", name]
    with subprocess.Popen([*command, "--broker", service.broker_url], stderr=subprocess.PIPE) as child:
        try:
            eventually(lambda: (service.status("simulator", name) or {}).get("samples"))
        finally:
            child.send_signal(getattr(signal, name))
        assert b"Traceback" not in child.stderr.read()
    assert service.wait_finished("simulator", name)["samples"] > 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hairpin", "choose from"),
        ("rna-hairpin --set pull=3", "pulls"),
        ("rna-hairpin --set pulls=many", "integer"),
        ("rna-hairpin --set pulls=0", "above zero"),
        ("rna-hairpin --set stiffness=inf", "finite"),
        ("rna-hairpin --speed 0", "above 0"),
        ("rna-hairpin --speed 2 --flat-out", "either"),
        ("rna-hairpin --timeout 0.5", "broker at mqtt://127.0.0.1"),
    ],
)
def test_a_mistake_gets_a_cause(line, cause):
    outcome = invoke(line, f"mqtt://127.0.0.1:{free_port()}")
    assert outcome.exit_code == 2 and cause in outcome.output


def test_with_no_model_it_lists_them_all():
    assert [line.split()[0] for line in invoke("", "").output.splitlines()] == list(MODELS)
