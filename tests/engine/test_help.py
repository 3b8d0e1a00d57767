"""help() explains every argument and every result column."""

import inspect
import re

import pytest
from inference_samples import hindcast

import tableval as tv
from tableval import diagnostics, inference, scores

DF = hindcast()
NEEDED = {
    "wilson": {"window": 1},
    "bootstrap": {"scores": "mbs"},
    "compare": {"scores": "mbs", "between": "station", "baseline": 0},
    "cost_table": {"hit": -1, "miss": -3, "false_alarm": -1, "correct_negative": 0},
    "value_table": {"users": (2, 5)},
    "roc_table": {"method": "binormal"},
    "reliability_table": {"bins": "isotonic"},
}
NAMES = [*scores.__all__, *diagnostics.__all__, *inference.__all__]


@pytest.mark.parametrize("name", NAMES)
def test_each_argument_is_explained(name):
    function = getattr(tv, name)
    explained = re.findall(r"(?m)^    (\w+): \S", function.__doc__.partition("Returns:")[0].partition("Args:")[2])
    assert explained == list(inspect.signature(function).parameters)


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize("name", sorted(set(NAMES) - {"evaluate", "list_scores"}))
def test_each_result_column_is_explained(name):
    function = getattr(tv, name)
    columns = function(DF, by=[], **NEEDED.get(name, {})).columns
    returns = function.__doc__.partition("Returns:")[2]
    and_so_on = re.compile(r"_(normal|above)$|^error_[+-]2$|^(year|station)$")
    assert [column for column in columns if f"`{column}`" not in returns and not and_so_on.search(column)] == []
