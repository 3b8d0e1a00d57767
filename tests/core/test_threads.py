import threading
import time

import pytest

from tableval.core.threads import in_threads


def test_results_keep_their_order_at_any_depth():
    def row(first):
        return in_threads(lambda second: first * second, range(3))

    for count in (2, 40):
        assert in_threads(row, range(count)) == [[0, first, 2 * first] for first in range(count)]


def test_many_calls_start_few_threads():
    used = set()
    for _ in range(50):
        used.update(in_threads(lambda _: threading.current_thread(), range(4)))
    assert len(used) <= 8


def test_no_work_goes_on_after_an_error():
    running = set()

    def work(item):
        running.add(item)
        time.sleep(0.01 if item == 0 else 0.05)
        running.remove(item)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        in_threads(work, range(100))
    assert not running
