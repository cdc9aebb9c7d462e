import errno
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from smlm_adcg import InputError
from smlm_adcg.pipeline.workers.base import TASKS_AHEAD_PER_WORKER
from smlm_adcg.pipeline.workers.processes import Processes
from smlm_adcg.pipeline.workers.threads import GivenExecutor, Threads

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")
CHUNKS = [(start, start + 1) for start in range(30)]


@pytest.fixture(autouse=True)
def workers():
    """Gives the children that this test has made. Not even a dead one may be left."""
    earlier = set(psutil.Process().children())
    yield lambda: set(psutil.Process().children()) - earlier
    assert set(psutil.Process().children()) <= earlier


@pytest.fixture(params=["threads", pytest.param("processes", marks=linux), "executor"])
def engine(request):
    with ThreadPoolExecutor(2) as executor:
        yield {"threads": Threads(2), "processes": Processes(2, warn=print), "executor": GivenExecutor(executor, 2)}[
            request.param
        ]


def test_results_come_in_order_and_few_wait_behind_a_slow_chunk(engine, tmp_path):
    def work(chunk):
        (tmp_path / str(chunk[0])).touch()
        time.sleep(0.2 if chunk[0] == 0 else 0)
        return chunk, len(list(tmp_path.iterdir()))

    chunks, started = zip(*engine.map(work, CHUNKS), strict=True)
    assert list(chunks) == CHUNKS
    assert started[0] <= 2 * TASKS_AHEAD_PER_WORKER


def test_an_error_comes_after_all_chunks_before_it(engine):
    def work(chunk):
        if chunk[0] == 5:
            raise InputError("frame 6 is damaged")
        time.sleep(0.05 if chunk[0] == 4 else 0)
        return chunk

    results = []
    with pytest.raises(InputError, match="frame 6 is damaged"):
        results.extend(engine.map(work, CHUNKS))
    assert results == CHUNKS[:5]


@linux
def test_a_single_chunk_starts_no_process():
    assert list(Processes(8, warn=print).map(lambda chunk: os.getpid(), CHUNKS[:1])) == [os.getpid()]
    assert os.getpid() not in set(Processes(2, warn=print).map(lambda chunk: os.getpid(), CHUNKS))


@linux
def test_a_worker_killed_in_the_middle_of_sending_is_replaced(tmp_path, workers):
    def work(chunk):
        if chunk[0] == 1 and not (tmp_path / "died").exists():
            while not (tmp_path / "paused").exists():
                time.sleep(0.01)
            (tmp_path / "died").touch()
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGKILL)).start()
        return bytes(4 << 20)  # far more than a pipe holds

    warnings = []
    results = Processes(2, warn=warnings.append).map(work, CHUNKS[:3])
    next(results)
    (tmp_path / "paused").touch()
    while not any(worker.status() == psutil.STATUS_ZOMBIE for worker in workers()):
        time.sleep(0.01)
    assert [len(result) for result in results] == [4 << 20] * 2
    assert len(warnings) == 1 and "signal 9" in warnings[0]


@linux
def test_a_chunk_that_kills_every_worker_ends_the_run():
    def work(chunk):
        return os._exit(3) if chunk[0] == 2 else chunk

    with pytest.raises(InputError, match=r"Two workers .* \(exit status 3\)"):
        list(Processes(2, warn=print).map(work, CHUNKS))


@linux
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(("call", "allowed", "code"), [("fork", 1, errno.EAGAIN), ("pipe", 3, errno.EMFILE)])
def test_a_worker_that_cannot_start_ends_the_run_with_its_remedy(monkeypatch, workers, call, allowed, code):
    real, calls = getattr(os, call), iter(range(allowed))

    def limited():
        if next(calls, None) is None:
            raise OSError(code, os.strerror(code))
        return real()

    monkeypatch.setattr(os, call, limited)
    with pytest.raises(InputError, match=rf"worker 2 \({os.strerror(code)}\).*fewer --workers"):
        list(Processes(3, warn=print).map(sum, CHUNKS))
    assert not workers()


@linux
def test_a_fault_in_a_worker_keeps_its_traceback():
    with pytest.raises(RuntimeError, match=r"(?s)in <lambda>.*ZeroDivisionError"):
        list(Processes(2, warn=print).map(lambda chunk: 1 / chunk[0], CHUNKS))
