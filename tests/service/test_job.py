"""Which of an analyst's runs goes first, and what gives way. Times are made up, so nothing here waits."""

import pytest

from support.streams import START, Bench, samples, stop
from workscape.service.analysts.follower import Follower
from workscape.service.analysts.job import Calculated, Job, in_order_of_need

NOW = 1000.0


@pytest.fixture
def job_of(tmp_path):
    """Makes a job that had a result a second ago, and has since read these messages."""
    bench = Bench(tmp_path)

    def make(name, *messages, watched=False):
        key = "rig", name
        bench.send(START, key=key)
        job = Job(Follower(bench.store, bench.cache, bench.editor.records[key]), 0, NOW, NOW)
        job.follower.advance(bench.now)
        work_out(job, NOW - 1)
        bench.send(*messages, key=key)
        job.behind = job.follower.advance(bench.now)
        job.watched_at = NOW if watched else job.watched_at
        job.note_motion(NOW)
        return job

    yield make
    bench.editor.close()


def work_out(job, now):
    snapshot, job.published_state = job.follower.snapshot(), job.follower.state_key
    job.keep(Calculated(snapshot.work_out_result(), snapshot.pulls(), False, 0.001))
    job.published_at = now


def test_a_watched_run_ends_first_then_any_other_and_routine_results_come_last(job_of):
    routine, ended = job_of("routine", samples(1)), job_of("ended", stop(1))
    watched = job_of("watched", stop(1), watched=True)
    routine.read_at = NOW
    waiting = [(job.due(NOW, 3, False), job) for job in (routine, ended, watched)]
    assert in_order_of_need(waiting, NOW) == [watched, ended, routine]
    assert in_order_of_need(waiting, NOW, hurried=True) == [watched, ended]
    waiting[0] = NOW - 60, routine
    assert in_order_of_need(waiting, NOW, hurried=True)[0] is routine


def test_a_result_that_nobody_reads_waits_while_samples_are_unread(job_of):
    job = job_of("unread", samples(1))
    assert job.due(NOW, 3, False) < job.due(NOW, 3, True) <= NOW + 8
    assert job.due(NOW, 1, True) <= NOW
    job.read_at = NOW
    assert job.due(NOW, 3, True) <= NOW


def test_a_cheap_first_result_earns_an_unread_run_no_early_second_one(job_of):
    job = job_of("unread", samples(1))
    assert job.due(NOW, 1, False) <= NOW < job.due(NOW, 8, False) <= NOW + 8
    job.read_at = NOW
    assert job.due(NOW, 8, False) <= NOW


def test_saving_gives_way_to_a_hurry_but_not_for_long(job_of):
    job = job_of("ended", stop(1))
    work_out(job, NOW)
    for is_due, later in ((job.may_leave, NOW + 5), (job.needs_checkpoint, NOW + 31)):
        assert [is_due(NOW, hurried=False), is_due(NOW, hurried=True), is_due(later, hurried=True)] == [1, 0, 1]
    job.released = True
    assert job.may_leave(NOW, hurried=True)


@pytest.mark.parametrize("watched", [False, True])
def test_a_hurry_puts_off_reading_only_where_nobody_watches(job_of, watched):
    job = job_of("live", samples(1), watched=watched)
    job.caught_up_at = NOW
    assert not job.is_resting(NOW + 0.3, hurried=False)
    assert job.is_resting(NOW + 0.3, hurried=True) != watched


def test_a_loaded_run_that_can_no_longer_be_read_says_so(tmp_path):
    bench = Bench(tmp_path)
    bench.send(START, samples(1), stop(2))
    job = Job(Follower(bench.store, bench.cache, bench.record), 0, NOW, NOW)
    job.behind = job.follower.advance(bench.now)
    work_out(job, NOW)
    (path := tmp_path / bench.record.path).unlink()
    path.mkdir()
    with bench.editor.transaction():
        bench.editor.reread(bench.record.key)
    job.behind = job.follower.advance(bench.now)
    assert job.due(NOW, 1, False) is not None
    work_out(job, NOW)
    assert "run_damaged" in job.update.text
    bench.editor.close()
