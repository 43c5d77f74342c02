import os

import psutil
import pytest

from mosverify import cores


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 3)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize(("count", "processes"), [(0, 0), (1, 1), (5, 1), (6, 2), (50, 3)])
def test_answers_keep_their_order(count, processes):
    answers = cores.forked_map(lambda i: (i * i, os.getpid()), range(count))
    assert [square for square, _ in answers] == [i * i for i in range(count)]
    assert len({process for _, process in answers}) == processes


@pytest.mark.parametrize("bad", [0, 1, 2, 3])
def test_an_error_in_any_process_is_raised(bad):
    with pytest.raises(ZeroDivisionError):
        cores.forked_map(lambda i: 1 / (i - bad), range(12))


def test_the_share_of_a_child_that_dies_is_done_again():
    parent = os.getpid()
    assert cores.forked_map(lambda i: i if os.getpid() == parent else os._exit(9), range(12)) == list(range(12))
