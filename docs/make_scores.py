"""Write docs/scores.md from the scores' declarations: python docs/make_scores.py"""

import math
from dataclasses import fields
from pathlib import Path

import tableval as tv
from tableval.engine.declaration import DECLARATIONS, Declaration
from tableval.engine.options import Options

PAGE = Path(__file__).with_name("scores.md")

_INTRODUCTION = """\
<!-- Written by make_scores.py from the scores' declarations. Edit those, and run it. -->

# Which score answers which question

Start with `mbs` or `rpss` for terciles, `bss` for an event and `crpss` for an ensemble. Each says whether the forecasts
beat climatology, and the other scores say why. [Methods](methods.md) has the formulas and options, and
[The table](tables.md) the arguments that all scores share.

Each score is a function, such as `tv.mbs(df)`. `tv.evaluate(df, ["mbs", "rocs"])` computes several in one pass.
`tv.list_scores()` and `tableval list` list them. A score marked † needs many cases, and so pools places by default.

A score's result column has the score's own name, unless the tables below list other columns. `n` is the number of cases
that were scored. In `evaluate`, a score that used fewer cases than another has its own count too, such as `n_rpss`.
`help(tv.mbs)` explains each argument and each result column of a score.
"""
_KINDS = {
    "category": ("Categories", "These score the probabilities of terciles, or of any two or more ordered categories."),
    "event": (
        "Events",
        "These score the probability of one event. If categories are forecast, each category is scored as an event\n"
        "and gets a column of its own, such as `rocs_above`.",
    ),
    "ensemble": (
        "Ensembles",
        "These score amounts. A point forecast is an ensemble of one member, which has no spread.",
    ),
}
_SHARED = {"f", "o", "mem", "by", "pool", "weights", "dim_check", "categories", "threshold", "climate_days"}
_OPTIONS = [field.name for field in fields(Options) if field.name not in _SHARED]


def render() -> str:
    sections = [_INTRODUCTION]
    for kind, names in tv.list_scores().group_by("kind", maintain_order=True).agg("name").rows():
        heading, scope = _KINDS[kind]
        rows = "".join(_row(DECLARATIONS[name]) for name in sorted(names))
        header = "| Score | Question | Range | Best | No skill | Options |\n|---|---|---|---|---|---|"
        sections.append(f"## {heading}\n\n{scope}\n\n{header}\n{rows}")
    return "\n".join(sections)


def _row(score: Declaration) -> str:
    columns = [*score.columns, *score.companions]
    listed = f"<br>Columns: {', '.join(f'`{column.name}`' for column in columns)}." if len(columns) > 1 else ""
    best = [_number(own.perfect) if math.isfinite(own.perfect) else own.direction for own in score.columns]
    cells = [
        f"`{score.name}`{' †' * score.pools_space}<br>{score.title}",
        score.description + listed,
        " to ".join(map(_number, score.range)),
        ", ".join(best),
        "" if score.no_skill is None else _number(score.no_skill),
        ", ".join(f"`{name}`" for name in _OPTIONS if name in score.arguments),
    ]
    return f"| {' | '.join(cells)} |\n"


def _number(value: float) -> str:
    return f"{value:g}".replace("inf", "∞").replace("-", "−")


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
