"""The analysis of stored messages: order, holes, restarts, checkpoints and failures."""

import os
import tempfile
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.streams import START, Bench, analysed, codes, payloads, samples, small_run, stop, undisturbed
from workscape.analysis import Analysis
from workscape.protocol.protocols import PROTOCOLS
from workscape.service.analysts import cache, follower
from workscape.service.analysts.job import Job
from workscape.service.limits import GRACE_SECONDS


@pytest.fixture
def updates(monkeypatch):
    """Grows by one with each message that is analysed."""
    calls, update = [], Analysis.update
    monkeypatch.setattr(Analysis, "update", lambda self, data: (calls.append(None), update(self, data)))
    return calls


@given(st.data())
def test_the_result_depends_on_no_cut_duplicate_order_or_restart(data):
    model = data.draw(st.sampled_from(["rna-hairpin", "rna-hairpin", "desa-i", "clamp-release"]))
    messages = payloads(model, cuts=data.draw(st.lists(st.floats(0, 1), max_size=12)))
    repeats = data.draw(st.lists(st.sampled_from(messages), max_size=4))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for index in data.draw(st.permutations(range(len(messages + repeats)))):
            assert bench.send((messages + repeats)[index]) == [None]
            bench.now += data.draw(st.sampled_from([0, GRACE_SECONDS]))
            events = data.draw(st.sets(st.sampled_from(["follow", "checkpoint", "restart"])))
            if events & {"follow", "checkpoint"}:
                bench.follow()
            if "checkpoint" in events:
                bench.follower.checkpoint()
            if "restart" in events:
                bench.restart()
        assert bench.result() == undisturbed(model)
        assert (bench.record.duplicates, bench.record.missing) == (len(repeats), 0)
        bench.editor.close()


def test_a_hole_gets_its_grace_then_costs_one_pull_and_then_heals(bench, updates):
    messages = payloads()
    bench.send(*messages[:22], *messages[23:])
    assert not bench.follow().complete
    assert "data_gap" not in codes(bench.result())

    bench.now += GRACE_SECONDS
    result = bench.result()
    assert bench.follower.complete
    assert "data_gap" in codes(result)
    assert result["pulls"]["forward"] + result["pulls"]["reverse"] == 11

    updates.clear()
    bench.send(messages[22])
    healed = bench.result()
    assert len(updates) == 19  # from the hole on, not from the beginning
    assert healed == undisturbed()


def test_closing_ends_the_grace_and_a_returning_publisher_reopens(bench):
    bench.send(START, samples(2))
    assert not bench.follow().complete
    with bench.editor.transaction():
        bench.editor.close_run(bench.key)
    assert bench.follow().complete
    assert bench.record.ended
    bench.send(samples(3))
    assert not bench.record.ended


@pytest.mark.parametrize("model", ["rna-hairpin", "desa-i", "clamp-release", "hairpin-hopping"])
def test_a_restart_goes_on_from_the_checkpoint(bench, updates, model):
    messages = payloads(model)
    bench.send(*messages[:37])
    bench.result()
    bench.follower.checkpoint()
    bench.restart()
    updates.clear()
    bench.send(*messages[37:])
    result = bench.result()
    assert len(updates) == 4
    assert result == undisturbed(model)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("fault", ["flipped bit", "cut short", "other code", "foreign call"])
def test_a_checkpoint_that_is_amiss_gives_way_to_a_replay(bench, updates, monkeypatch, fault):
    messages = payloads()
    bench.send(*messages[:30])
    bench.follow().checkpoint()
    (path,) = (bench.folder / "cache").iterdir()
    content = path.read_bytes()
    if fault == "flipped bit":
        path.write_bytes(content[:5000] + bytes([content[5000] ^ 1]) + content[5001:])
    elif fault == "cut short":
        path.write_bytes(content[:-9])
    elif fault == "other code":
        monkeypatch.setattr(cache, "_code_digest", lambda: b"a later version")
        bench.cache = cache.DiskCache(bench.folder)
    else:
        bench.cache.save(bench.record, "checkpoint", Trap(bench.folder / "sprung"))
    bench.restart()
    updates.clear()
    bench.send(*messages[30:])
    result = bench.result()
    assert len(updates) == 40
    assert result == undisturbed()
    assert not (bench.folder / "sprung").exists()


def test_new_settings_give_the_result_of_a_run_that_began_with_them(bench):
    bench.send(*payloads())
    bench.follow().checkpoint()
    changes = {"stiffness": 0.11, "settings": {"range": [300, 440]}}
    with bench.editor.transaction():
        bench.editor.revise(bench.key, lambda _: changes)
    start, table = small_run()
    assert bench.result() == analysed(start.revised(changes), table) != undisturbed()
    assert bench.store.message(bench.record.id, 0).payload == payloads()[0]


LATE_VALUES = {
    "calibration_error": 0.02,
    "chain": {"model": "ssRNA", "bases": 49},
    "linker": {"model": "harmonic", "stiffness": 5.0},
    "handles": {"contour_length": 320.0, "persistence_length": 10.0},
    "target_precision": 2.0,
    "trust_calibration": True,
    "filtered": True,
    "one_bead": True,
    "detector_noise": 0.01,
    "seed": 3,
    "exclude": [1],
    "restore": [0],
    "molecule": 0,
    "align_drift": True,
}


@pytest.mark.parametrize("model", ["rna-hairpin", "desa-i", "clamp-release", "hairpin-hopping"])
def test_late_settings_take_no_sample_again_and_give_the_same_result(bench, updates, model):
    start, table = small_run(model)
    messages = payloads(model)
    changes = {"settings": {name: LATE_VALUES[name] for name in PROTOCOLS[start.protocol].late_settings}}
    bench.send(*messages[:30])
    bench.result()
    with bench.editor.transaction():
        bench.editor.revise(bench.key, lambda _: changes)
    updates.clear()
    bench.send(*messages[30:])
    result = bench.result()
    assert len(updates) == 11
    assert result == analysed(start.revised(changes), table) != undisturbed(model)


@pytest.mark.parametrize(("settings", "taken_again"), [({"exclude": [2]}, 0), ({"range": [300, 440]}, 40)])
def test_a_long_run_that_has_ended_keeps_its_checkpoint(bench, updates, monkeypatch, settings, taken_again):
    monkeypatch.setattr(follower, "_LONG_RUN", 1000)
    bench.send(*payloads())
    bench.result()
    bench.follower.checkpoint()
    bench.restart()
    with bench.editor.transaction():
        bench.editor.revise(bench.key, lambda _: {"settings": settings})
    updates.clear()
    result = bench.result()
    assert len(updates) == taken_again
    start, table = small_run()
    assert result == analysed(start.revised({"settings": settings}), table)


def test_a_finished_run_gives_no_result_before_its_stop_has_been_read(bench, monkeypatch):
    bench.send(START, samples(1), stop(2))
    monkeypatch.setattr(bench.store, "page", partial(bench.store.page, most=2))
    job = Job(follower.Follower(bench.store, bench.cache, bench.record), bench.record.samples, 0.0, 0.0)
    job.behind = job.follower.advance(bench.now)
    assert (job.follower.samples, job.due(100.0, 1, job.behind)) == (2, None)
    job.behind = job.follower.advance(bench.now)
    assert job.due(100.0, 1, job.behind) == 0.0


def test_a_missing_start_is_explained_and_a_late_one_is_enough(bench):
    start, *rest = payloads()
    bench.send(*rest)
    assert codes(bench.result()) == {"missing_start"}
    assert not bench.record.ended
    bench.send(START | {"temperature": 25})
    assert "kelvin" in bench.result()["findings"][0]["message"]
    bench.send(start)
    assert bench.result() == undisturbed()


def test_early_samples_that_do_not_suit_the_start_are_kept_and_reported(bench):
    bench.send({"type": "samples", "seq": 1, "data": {"volts": [1.0]}}, START, samples(2), stop(3))
    result = bench.result()
    assert "missing_channel" in codes(result)
    assert result["samples"] == bench.record.samples == 3


@pytest.mark.parametrize("method", ["update", "result"])
def test_an_estimator_that_raises_gives_an_unreliable_result_and_a_restart_recovers(bench, monkeypatch, method):
    bench.send(*payloads())
    with monkeypatch.context() as patch:
        patch.setattr(Analysis, method, lambda *_: 1 / 0)
        result = bench.result()
        bench.follower.checkpoint()
    assert (result["verdict"], codes(result)) == ("unreliable", {"analysis_failed"})
    assert "ZeroDivisionError" in result["findings"][0]["message"]
    assert result["samples"] == bench.record.samples
    bench.restart()
    assert bench.result() == undisturbed()
