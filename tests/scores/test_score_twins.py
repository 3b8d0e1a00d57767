"""Every score against its brute-force twin."""

import pytest
from twins.compare import KIND, SCORE_KINDS, SCORE_TWINS, assert_matches_twin
from twins.samples import (
    ENSEMBLE_TEXTURES,
    GROUPINGS,
    TEXTURES,
    category_sample,
    ensemble_sample,
    event_sample,
    long_record,
)

import tableval as tv

PROBABILITY_SCORES = SCORE_KINDS["category"] + SCORE_KINDS["event"]
CLIM = {2: [0.7, 0.3], 3: [0.16, 0.3, 0.54], 5: [0.1, 0.15, 0.4, 0.3, 0.05]}
BINS = [0.05, 0.2, [0.3, 0.35001, 0.7], "distinct", "isotonic"]

EVENT_OPTIONS = [
    ("brier", {"ensemble_size": 10}),
    ("bss", {"ensemble_size": 10}),
    ("bss", {"clim": "sample"}),
    ("log_score", {"floor": 0.15}),
    ("rocs", {"method": "binormal"}),
    ("rocss", {"method": "binormal"}),
    *[
        (name, {"bins": bins, "rule": rule})
        for name in ("rel", "res")
        for bins in BINS
        for rule in ("brier", "ignorance")
    ],
]
CATEGORY_OPTIONS = [
    *[(name, {"ensemble_size": 10}) for name in ("mb", "mbs", "rps", "rpss")],
    *[(name, {"floor": 0.15}) for name in ("igs", "igss", "eir")],
    ("rps", {"normalize": True}),
    ("rpss", {"normalize": True, "ensemble_size": 4}),
]


def test_every_score_has_a_twin():
    names = tv.list_scores()["name"]
    assert len(names) >= 32
    assert [name for name in names if not hasattr(SCORE_TWINS[KIND[name]], name)] == []


@pytest.mark.parametrize("texture", TEXTURES)
@pytest.mark.parametrize("name", PROBABILITY_SCORES)
def test_terciles(name, texture):
    for by in GROUPINGS[::2]:
        assert_matches_twin(name, category_sample(texture), by)


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("name", PROBABILITY_SCORES)
def test_other_numbers_of_categories(name, size):
    assert_matches_twin(name, category_sample("tidy", size), [])
    assert_matches_twin(name, category_sample(TEXTURES[-1], size), GROUPINGS[0])


@pytest.mark.parametrize("texture", TEXTURES)
@pytest.mark.parametrize("name", SCORE_KINDS["event"])
def test_single_event(name, texture):
    assert_matches_twin(name, event_sample(texture), ["lat"])


@pytest.mark.parametrize(("name", "options"), EVENT_OPTIONS, ids=str)
def test_event_options(name, options):
    assert_matches_twin(name, event_sample("tidy"), [], **options)
    assert_matches_twin(name, category_sample(TEXTURES[-1]), GROUPINGS[0], **options)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize(("name", "options"), CATEGORY_OPTIONS, ids=str)
def test_category_options(name, options, size):
    assert_matches_twin(name, category_sample(TEXTURES[-1], size), ["month"], **options)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("name", ["mbs", "rpss", "igss", "eir", "air", "bss"])
def test_unequal_climatology(name, size):
    assert_matches_twin(name, category_sample("gappy weighted", size), ["month"], clim=CLIM[size])


def test_given_base_rate_of_an_event():
    assert_matches_twin("bss", event_sample(TEXTURES[-1]), ["month"], clim=0.2)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("name", ["mb", "mbs", "rps", "rpss", "igs", "igss"])
def test_observations_given_as_probabilities(name, size):
    options = {"clim": CLIM[size]} if name in ("mbs", "rpss", "igss") else {}
    assert_matches_twin(name, category_sample("tidy", size, uncertain=True), [])
    assert_matches_twin(name, category_sample(TEXTURES[-1], size, uncertain=True), GROUPINGS[0], **options)


@pytest.mark.parametrize("texture", ENSEMBLE_TEXTURES)
@pytest.mark.parametrize("name", SCORE_KINDS["ensemble"])
def test_ensembles(name, texture):
    for by in GROUPINGS[::2]:
        assert_matches_twin(name, ensemble_sample(texture), by)


@pytest.mark.parametrize("texture", ["tidy", "tied", "shuffled gappy tied weighted ragged"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {"anomalies": True}) for name in SCORE_KINDS["ensemble"]],
        ("crps", {"fair": True}),
        ("crpss", {"fair": True}),
        ("wilson", {"family": "gamma"}),
    ],
    ids=str,
)
def test_ensemble_options(name, options, texture):
    assert_matches_twin(name, ensemble_sample(texture), ["month"], **options)


@pytest.mark.parametrize("texture", ["tidy", "shuffled gappy tied weighted ragged"])
@pytest.mark.parametrize("anomalies", [False, True])
@pytest.mark.parametrize(("name", "options"), [("crpss", {}), ("crpss", {"fair": True}), ("mses", {})], ids=str)
def test_longer_climatology(name, options, anomalies, texture):
    sample = ensemble_sample(texture)
    assert_matches_twin(name, sample, ["lat"], climatology=long_record(), anomalies=anomalies, **options)
