import os
import signal
import time

import pytest
from threadpoolctl import threadpool_info

from aquifer._support.workers import worker_pool


def other_process():
    for _ in range(600):
        with worker_pool(2) as spread:
            if others := set(spread(lambda _: os.getpid(), range(2))) - {os.getpid()}:
                return others.pop()
        time.sleep(0.1)
    raise AssertionError("no helper took any work")


def share(spread):
    while len(set(spread(lambda _: os.getpid(), range(2)))) < 2:
        time.sleep(0.01)


def test_helpers_share_the_work_in_order_with_one_thread_each(helper):
    with worker_pool(2) as spread:
        share(spread)
        assert spread(pow, range(7), [2] * 7) == [n * n for n in range(7)]
        assert spread(abs, []) == []
        threads = spread(lambda _: {each["num_threads"] for each in threadpool_info()}, range(2))
    assert threads == [{1}, {1}]


def test_a_helpers_error_arrives_and_a_dead_helper_is_replaced(helper):
    with pytest.raises(ZeroDivisionError), worker_pool(2) as spread:
        share(spread)
        spread(lambda n: 1 / n, [1, 0])
    first = other_process()
    os.kill(first, signal.SIGTERM)
    assert other_process() != first
