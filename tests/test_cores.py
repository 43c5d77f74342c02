import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from support import ended

from mosverify import cores

both_ways = pytest.mark.parametrize("python", [False, True])


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 3)
    monkeypatch.setattr(cores, "_LEAST_FOR_PROCESSES", 0)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def who():
    return os.getpid(), threading.get_ident()


@both_ways
@pytest.mark.parametrize("count", [0, 1, 3, 20])
def test_answers_keep_their_order_and_each_is_announced_in_the_callers_thread(count, python):
    heard = []
    answers = cores.spread(lambda i: (i * i, who()), range(count), python, lambda i, _: heard.append((i, who())))
    assert [square for square, _ in answers] == [i * i for i in range(count)]
    assert sorted(heard) == [(i, who()) for i in range(count)]
    assert any(worker != who() for _, worker in answers) == (count > 1)


@both_ways
def test_work_inside_work_runs_in_line(python):
    assert all(cores.spread(lambda _: {*cores.spread(lambda _: who(), "abcd")} == {who()}, "abc", python))


@both_ways
def test_an_error_is_raised_and_stops_the_rest(python):
    def work(i):
        for _ in range(2000 * i):
            cores.stop_if_abandoned()
            time.sleep(0.1)
        return 1 / i

    with pytest.raises(ZeroDivisionError):
        cores.spread(work, [0, 1, 2], python)


def test_what_a_process_that_dies_has_left_is_done_again():
    parent = os.getpid()
    assert cores.spread(lambda i: i if os.getpid() == parent else os._exit(9), range(12), True) == list(range(12))


def test_the_copies_end_with_a_parent_that_is_killed():
    code = "import time; from mosverify import cores; cores.cores = lambda: 2; cores.spread(time.sleep, [99, 99], True)"
    program = psutil.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL)
    while len(copies := program.children()) < 2:
        assert program.poll() is None
        time.sleep(0.05)
    program.send_signal(signal.SIGKILL)
    program.wait()
    assert ended(copies)
