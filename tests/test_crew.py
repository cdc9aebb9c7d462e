import threading

import pytest

from smlm_adcg.crew import Crew


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_their_order_and_jobs_may_hand_out_jobs(threads):
    crew, before = Crew(threads), threading.active_count()
    assert crew.map(lambda n: crew.map(pow, range(n), [2] * 9), range(4)) == [[], [0], [0, 1], [0, 1, 4]]
    assert threading.active_count() == before


@pytest.mark.parametrize("threads", [1, 3])
def test_so_many_threads_work_at_once_and_the_callers_is_one(threads):
    together = threading.Barrier(threads, timeout=30)

    def job():
        together.wait()
        return threading.get_ident()

    idents = set(Crew(threads).run(*[job] * (2 * threads)))
    assert len(idents) == threads
    assert threading.get_ident() in idents


def test_the_error_is_the_first_jobs_whichever_fails_sooner():
    failing = threading.Event()

    def first():
        failing.wait(30)
        raise IndexError("first")

    def second():
        failing.set()
        raise ValueError("second")

    with pytest.raises(IndexError, match="first"):
        Crew(2).run(first, second)


def test_no_job_starts_after_an_error():
    done = []
    with pytest.raises(ZeroDivisionError):
        Crew(1).map(lambda n: done.append(1 / n), [1, 0, 2])
    assert done == [1]
