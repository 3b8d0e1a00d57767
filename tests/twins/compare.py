"""Run a score or table and its twin on the same sample, and compare them."""

import math

import tableval as tv
from twins import categories, ensembles, event_tables, events
from twins.basics import grouped

SCORE_TWINS = {"category": categories, "event": events, "ensemble": ensembles}
TABLE_KINDS = {
    "category": ["profit_table", "multicategory_reliability_table", "rps_decomposition"],
    "event": [
        "brier_decomposition",
        "calibration_model",
        "contingency_table",
        "cost_table",
        "discrimination_table",
        "reliability_table",
        "roc_table",
        "rol_table",
        "skill_table",
        "summary_measures",
        "tendency_table",
        "value_table",
    ],
    "ensemble": ["association_table", "crps_decomposition", "rank_table"],
}
TABLES = [name for names in TABLE_KINDS.values() for name in names]
SCORE_KINDS = {kind: tv.list_scores().filter(kind=kind)["name"].to_list() for kind in SCORE_TWINS}
SCORES = [name for names in SCORE_KINDS.values() for name in names]
KIND = {name: kind for kinds in (SCORE_KINDS, TABLE_KINDS) for kind, names in kinds.items() for name in names}
NEEDED = {
    "wilson": {"window": 1.5},
    "cost_table": {"hit": -200, "miss": -500, "false_alarm": -150, "correct_negative": 50},
    "value_table": {"cost_loss": [0.05, 0.3, 0.5, 0.77]},
}


def run(name, sample, df=None, **options):
    """The library's answer on a sample, or on `df` made from it."""
    arguments = sample.columns | NEEDED.get(name, {}) | options
    return getattr(tv, name)(sample.df if df is None else df, **arguments)


def _read(sample, options):
    context = {name: options.pop(name) for name in ("anomalies", "climatology") if name in options}
    return SCORE_TWINS[sample.kind].read(sample.df, **sample.columns, **context)


def _score_by_category(name, cases, names, options):
    row = {}
    for index, category in enumerate(names):
        own = dict(options)
        if name == "bss" and own.get("clim") != "sample":
            own["clim"] = own["clim"][index] if "clim" in own else 1 / len(names)
        row[f"{name}_{category}"] = getattr(events, name)(events.of_category(cases, index), **own)
    return row | ({name: sum(row.values())} if name in ("rel", "res") else {})


def _score(name, sample, cases, options):
    if KIND[name] != "event":
        row = getattr(SCORE_TWINS[KIND[name]], name)(cases, **options)
    elif sample.kind == "event":
        row = {name: getattr(events, name)(cases, **options)}
    else:
        row = _score_by_category(name, cases, sample.columns["f"], options)
    # A score counts the cases that define it; where none does, the null stands beside the size of the group.
    return [row | {"n": row.get("n") or len(cases)}]


def _table(name, sample, cases, options):
    twin = next(getattr(module, name) for module in (event_tables, categories, ensembles) if hasattr(module, name))
    if KIND[name] == sample.kind:
        return twin(cases, **options)
    parts = {category: events.of_category(cases, index) for index, category in enumerate(sample.columns["f"])}
    if name in ("reliability_table", "roc_table"):
        parts["all"] = [case for part in parts.values() for case in part]
    return [{"category": category} | row for category, part in parts.items() for row in twin(part, **options)]


def twin_rows(name, sample, by, **options):
    options = NEEDED.get(name, {}) | options
    cases, answer = _read(sample, options), _score if name in SCORES else _table
    return [key | row for key, group in grouped(cases, by) for row in answer(name, sample, group, options)]


def _agree(found, wanted, tolerance):
    if isinstance(found, float | int) and isinstance(wanted, float | int):
        return math.isclose(found, wanted, rel_tol=tolerance, abs_tol=tolerance)
    return found == wanted


def assert_rows(result, expected, tolerance=1e-9):
    """The rows agree in order and in every column that `expected` has. Null, NaN and infinity are all different."""
    assert len(result) == len(expected) > 0, f"{len(result)} rows, but {len(expected)} expected"
    for found, wanted in zip(result.iter_rows(named=True), expected, strict=True):
        wrong = {name: value for name, value in wanted.items() if not _agree(found[name], value, tolerance)}
        assert not wrong, f"expected {wrong} in {found}"


def assert_same(result, other, tolerance=1e-9):
    assert result.columns == other.columns
    assert_rows(result, other.to_dicts(), tolerance)


def assert_matches_twin(name, sample, by, tolerance=1e-9, **options):
    result, expected = run(name, sample, by=by, **options), twin_rows(name, sample, by, **options)
    assert_rows(result, expected, tolerance)
    if name in SCORES:
        assert result.columns == list(expected[0])
    else:
        assert set(result.columns).difference(*expected) <= {"bin_lower", "bin_upper", "period", "isotonic"}
