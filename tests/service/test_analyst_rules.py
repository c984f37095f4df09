"""The analysts' defaults, what is remembered of a run that is set aside, and which deaths are a run's fault."""

import time
from dataclasses import replace
from unittest.mock import Mock

import pytest

from workscape.service.analysts import resources
from workscape.service.analysts.blame import Blame
from workscape.service.analysts.pool import AnalystPool
from workscape.service.analysts.resources import MB, analyst_budget, analyst_count, live_analyst_count
from workscape.service.analysts.set_aside import FILE, SetAsideRuns
from workscape.service.analysts.waiting import Rank, WaitingRuns
from workscape.service.analysts.watchdog import Fault
from workscape.service.config import Config
from workscape.service.store.record import Record

RUN = Record(7, "rig", "big", 1000.0, 1000.0)
TOO_BIG = Fault("memory", "passed its memory budget", {7}, 1.0)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/lab/unit", {"lab/memory.max": 1600 * MB, "lab/unit/memory.max": "max", "cpu.max": "max 100000"}),
        ("4:memory:/docker/abc\n0::/", {"memory/memory.limit_in_bytes": 1600 * MB}),
    ],
)
def test_the_defaults_follow_a_containers_memory(tmp_path, monkeypatch, groups, files):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert (analyst_count(Config(tmp_path)), analyst_budget(Config(tmp_path))) == (2, 400 * MB)


def test_a_run_stays_aside_until_the_budget_or_its_settings_change(tmp_path):
    SetAsideRuns(tmp_path, 400).add(RUN, TOO_BIG)
    again = SetAsideRuns(tmp_path, 400)
    assert "--analyst-memory" in again.reason(RUN)
    assert again.reason(replace(RUN, revision=1)) is None
    assert again.reason(replace(RUN, created=2000.0)) is None
    assert SetAsideRuns(tmp_path, 800).reason(RUN) is None


def test_a_file_that_cannot_be_read_or_saved_stops_nothing(tmp_path, caplog):
    (tmp_path / FILE).mkdir(parents=True)
    runs = SetAsideRuns(tmp_path, 400)
    runs.add(RUN, TOO_BIG)
    assert runs.reason(RUN)
    assert "cannot be read" in caplog.text
    assert "was not saved" in caplog.text


@pytest.mark.parametrize(("seconds", "deaths"), [([3.0, 3.2, 2.9, 3.1], 4), ([2.0, 9.0, 5.0] * 4, 12)])
def test_deaths_at_one_point_are_blamed_sooner_than_scattered_ones(seconds, deaths):
    blame = Blame()
    guilty = [blame.is_guilty_after(7, Fault("died", "was killed", {7}, cpu)) for cpu in seconds]
    assert guilty.index(True) + 1 == deaths


def test_an_analyst_that_cannot_start_is_tried_again_after_a_pause(caplog, monkeypatch):
    tries, now = [], [100.0]

    def start(_alone):
        tries.append(now[0])
        raise OSError("no more processes")

    monkeypatch.setattr("time.monotonic", lambda: now[0])
    pool = AnalystPool(2, 2, 400 * MB, start)
    for now[0] in (100.0, 100.1, 101.0):
        pool.keep_ready()
    assert tries == [100.0, 101.0]
    assert "no more processes" in caplog.text


@pytest.mark.parametrize(
    ("cores", "option", "runs", "shares"),
    [
        (2, None, "live live live live", [4]),
        (2, 2, "live live live live", [2, 2]),
        (4, None, "live live live live", [2, 1, 1]),
        (2, None, "old live", [1, 1]),
        (2, None, "live old", [2]),
        (2, None, "live live live old", [3, 1]),
    ],
)
def test_live_runs_get_analysts_of_their_own_only_while_there_are_cores(
    tmp_path, monkeypatch, cores, option, runs, shares
):
    monkeypatch.setattr(resources, "_cores", lambda: cores)
    monkeypatch.setattr(resources, "_memory", lambda: 16_000 * MB)
    config, waiting = Config(tmp_path, analysts=option), WaitingRuns()

    def start(alone):
        return Mock(alone=alone, held={}, started=True, watchdog=Mock(memory=0, bare_memory=0))

    pool = AnalystPool(analyst_count(config), live_analyst_count(config), 400 * MB, start)
    for run, kind in enumerate(runs.split()):
        waiting.add(run, replace(RUN, id=run, updated=time.time(), closed=kind == "old"), Rank.PROMPT, [])
    pool.give_out(waiting, Blame())
    assert [len(analyst.held) for analyst in pool.analysts] == shares
