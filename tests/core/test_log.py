import inspect
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import tableval as tv
from tableval.core.language import Text
from tableval.core.log import Caution, Step, collecting, log_step, one_call, warn
from tableval.core.threads import in_threads

DRY = Text("No rain at {count:places}.")


def test_threads_keep_their_own_messages():
    together = threading.Barrier(4)

    def work(count):
        with collecting() as messages:
            together.wait(timeout=60)
            warn(DRY, count=count)
            together.wait(timeout=60)
        return [str(message) for message in messages]

    hook = warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(2, 6))) == [[f"No rain at {count} places."] for count in range(2, 6)]
    assert warnings.showwarning is hook


def test_our_own_threads_write_to_the_callers_log():
    with collecting() as messages:
        in_threads(lambda count: warn(DRY, count=count), [2, 3, 3])
    assert sorted(map(str, messages)) == ["No rain at 2 places.", "No rain at 3 places."]


def test_a_call_says_a_thing_once_and_the_next_call_says_it_again():
    with pytest.warns(tv.TablevalWarning) as caught:
        for _ in range(2):
            with one_call():
                warn(DRY, count=2)
                warn(DRY, count=2)
    assert len(caught) == 2


def test_a_message_that_was_held_back_silences_nothing():
    with pytest.warns(tv.TablevalWarning, match="2 places"), one_call():
        with collecting():
            warn(DRY, count=2)
        warn(DRY, count=2)


def test_steps_can_be_logged_while_they_are_collected():
    with collecting() as outer, collecting(log_steps=True) as inner:
        log_step(DRY, count=1)
        warn(DRY, count=2)
    assert (outer, inner) == ([Step(DRY, count=1)], [Step(DRY, count=1), Caution(DRY, count=2)])


def test_a_warning_names_the_users_line():
    observed = pl.DataFrame({"year": range(1991, 2021), "season": "OND", "obs": np.zeros(30)})
    with pytest.warns(tv.TablevalWarning) as caught:
        tv.add_tercile_cat(observed, "obs")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_message_survives_pickling():
    message = Caution(Text("{file}: {fault}"), file="rain.csv", fault=Caution(DRY, count=2))
    assert str(pickle.loads(pickle.dumps(message))) == "rain.csv: No rain at 2 places."


def test_every_public_function_has_a_log():
    functions = [function for name in tv.__all__ if inspect.isfunction(function := getattr(tv, name))]
    assert [function.__name__ for function in functions if not hasattr(function, "__wrapped__")] == []
