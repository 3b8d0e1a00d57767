"""Every table against its brute-force twin."""

import pytest
from twins.compare import TABLE_KINDS, TABLES, assert_matches_twin
from twins.samples import ENSEMBLE_TEXTURES, GROUPINGS, TEXTURES, category_sample, ensemble_sample, event_sample

import tableval.diagnostics

PROBABILITY_TABLES = TABLE_KINDS["category"] + TABLE_KINDS["event"]
BINS = [0.2, [0.3, 0.35001, 0.7], "distinct", "isotonic"]
BINNED = ["reliability_table", "brier_decomposition", "rps_decomposition", "discrimination_table"]


def test_every_table_has_a_twin():
    assert sorted(tableval.diagnostics.__all__) == sorted(TABLES)


@pytest.mark.parametrize("texture", TEXTURES)
@pytest.mark.parametrize("name", PROBABILITY_TABLES)
def test_terciles(name, texture):
    assert_matches_twin(name, category_sample(texture), ["month"])


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("name", PROBABILITY_TABLES)
def test_other_numbers_of_categories_in_small_groups(name, size):
    assert_matches_twin(name, category_sample(TEXTURES[-1], size), GROUPINGS[0])


@pytest.mark.parametrize("texture", ["tidy", TEXTURES[-1]])
@pytest.mark.parametrize("name", TABLE_KINDS["event"])
def test_single_event(name, texture):
    assert_matches_twin(name, event_sample(texture), [])


@pytest.mark.parametrize("texture", ["tidy", TEXTURES[-1]])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {"bins": bins}) for name in BINNED for bins in BINS],
        ("rps_decomposition", {"normalize": True}),
        ("roc_table", {"method": "binormal"}),
        ("roc_table", {"at": [0.7, 0.0, 0.3, 0.45, 1.0]}),
        ("rol_table", {"at": [0.7, 0.0, 0.3, 0.45, 1.0]}),
        ("skill_table", {"floor": 0.01}),
        ("contingency_table", {"at": 0.3, "level": 0.95}),
        ("profit_table", {"clim": [0.16, 0.3, 0.54]}),
        ("multicategory_reliability_table", {"quantiles": [0.1, 0.3, 0.5, 0.6, 0.9]}),
        ("cost_table", {"hit": 1, "miss": 0, "false_alarm": 0, "correct_negative": 1}),
    ],
    ids=str,
)
def test_options(name, options, texture):
    assert_matches_twin(name, category_sample(texture), ["lat"], **options)


@pytest.mark.parametrize("clim", [0, 0.2])
def test_skill_against_a_given_constant(clim):
    assert_matches_twin("skill_table", event_sample(TEXTURES[-1]), ["month"], clim=clim)


@pytest.mark.parametrize("users", [(1, 1), (2, 5)])
def test_overall_value_is_the_integral_over_users(users):
    assert_matches_twin("value_table", event_sample(TEXTURES[-1]), ["month"], tolerance=1e-6, users=users)


@pytest.mark.parametrize("texture", ENSEMBLE_TEXTURES)
@pytest.mark.parametrize("name", TABLE_KINDS["ensemble"])
def test_ensembles(name, texture):
    assert_matches_twin(name, ensemble_sample(texture), GROUPINGS[0])
    assert_matches_twin(name, ensemble_sample(texture), [], anomalies=True)
