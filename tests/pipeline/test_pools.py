"""The tasks are numbers here. What a spawned worker runs must be importable, so it stands in `pool_tasks`."""

import errno
import multiprocessing.connection
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing.process import BaseProcess

import pool_tasks
import psutil
import pytest
from pipeline_helpers import START_METHODS, is_gone, posix, wait_until

from smlm_adcg import InputError
from smlm_adcg.pipeline.workers import processes
from smlm_adcg.pipeline.workers.pool import TASKS_AHEAD_PER_WORKER
from smlm_adcg.pipeline.workers.processes import ProcessPool
from smlm_adcg.pipeline.workers.threads import map_on_executor, map_on_threads

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
TASKS = list(range(30))


@pytest.fixture(autouse=True)
def no_worker_is_left():
    earlier = set(psutil.Process().children())
    yield
    for child in set(psutil.Process().children()) - earlier:
        assert "resource_tracker" in " ".join(child.cmdline())  # a dead child has no command line


@pytest.fixture(params=START_METHODS)
def start_method(request, monkeypatch):
    monkeypatch.setattr(processes, "START_METHOD", request.param)


@pytest.fixture(params=["threads", "executor", *START_METHODS])
def map_on_two(request, monkeypatch):
    if request.param == "threads":
        yield partial(map_on_threads, workers=2)
    elif request.param == "executor":
        with ThreadPoolExecutor(2) as executor:
            yield lambda fit, tasks: map_on_executor(lambda task: fit, tasks, 2, executor)
    else:
        monkeypatch.setattr(processes, "START_METHOD", request.param)
        yield ProcessPool(2, warn=print).map


def test_results_come_in_order_and_few_wait_behind_a_slow_task(map_on_two, tmp_path):
    tasks, started = zip(*map_on_two(partial(pool_tasks.count_started, tmp_path), TASKS), strict=True)
    assert list(tasks) == TASKS
    assert started[0] <= 2 * TASKS_AHEAD_PER_WORKER


def test_an_error_comes_after_all_results_before_it(map_on_two):
    results = []
    with pytest.raises(InputError, match="frame 6 is damaged"):
        results.extend(map_on_two(pool_tasks.refuse_the_sixth, TASKS))
    assert results == TASKS[:5]


def test_a_single_task_starts_no_process():
    assert list(ProcessPool(8, warn=print).map(pool_tasks.process_id, TASKS[:1])) == [os.getpid()]
    assert os.getpid() not in set(ProcessPool(2, warn=print).map(pool_tasks.process_id, TASKS))


@posix
def test_a_worker_killed_in_the_middle_of_sending_is_replaced(tmp_path, start_method):
    warnings = []
    results = ProcessPool(2, warn=warnings.append).map(partial(pool_tasks.die_while_sending, tmp_path), TASKS[:3])
    next(results)
    workers = [worker.pid for worker in multiprocessing.active_children()]
    (tmp_path / "paused").touch()
    wait_until(lambda: any(map(is_gone, workers)))
    assert [len(result) for result in results] == [4 << 20] * 2
    assert len(warnings) == 1 and "signal 9" in warnings[0]


def test_a_worker_killed_before_it_has_read_a_large_job_is_replaced(monkeypatch, start_method):
    start, victims, warnings = BaseProcess.start, [], []

    def start_and_kill_the_first(process):
        start(process)
        if not victims:
            victims.append(process)
            process.kill()

    monkeypatch.setattr(BaseProcess, "start", start_and_kill_the_first)
    assert list(ProcessPool(2, warn=warnings.append).map(bytes(4 << 20).count, TASKS[:3])) == [4 << 20, 0, 0]
    assert len(warnings) == 1


@posix
def test_ctrl_c_does_not_reach_a_worker_that_is_starting(monkeypatch, start_method):
    start = BaseProcess.start

    def start_and_interrupt(process):
        start(process)
        os.kill(process.pid, signal.SIGINT)

    monkeypatch.setattr(BaseProcess, "start", start_and_interrupt)
    assert list(ProcessPool(2, warn=pytest.fail).map(abs, TASKS)) == TASKS


def test_a_task_that_kills_every_worker_ends_the_run():
    with pytest.raises(InputError, match=r"Two workers .* \(exit status 3\)"):
        list(ProcessPool(2, warn=print).map(os._exit, [3, 3]))


@pytest.mark.parametrize(("owner", "name"), [(BaseProcess, "start"), (multiprocessing.connection, "Pipe")])
def test_a_worker_that_cannot_start_ends_the_run_with_its_remedy(monkeypatch, owner, name):
    real, allowed = getattr(owner, name), [1]

    def limited(*arguments):
        if not allowed:
            raise OSError(errno.EMFILE, "Too many open files")
        allowed.pop()
        return real(*arguments)

    monkeypatch.setattr(owner, name, limited)
    with pytest.raises(InputError, match=r"worker 2 \(Too many open files\).*fewer --workers"):
        list(ProcessPool(3, warn=print).map(abs, TASKS))


def test_a_fault_in_a_worker_keeps_its_traceback():
    with pytest.raises(RuntimeError, match=r"(?s)in reciprocal.*ZeroDivisionError"):
        list(ProcessPool(2, warn=print).map(pool_tasks.reciprocal, TASKS))
