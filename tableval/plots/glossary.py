"""What the arguments of the plots mean, where they add to the shared ones or differ from them."""

from tableval.engine.options import OPTION_ARGUMENTS
from tableval.inference.draws import RESAMPLING_ARGUMENTS
from tableval.schema.glossary import SHARED_ARGUMENTS

_COMPUTING = SHARED_ARGUMENTS | OPTION_ARGUMENTS | RESAMPLING_ARGUMENTS

MAP_ARGUMENTS = {
    "by": "Further columns that make panels. Each month, year, system and so on has a panel in any case.",
    "palette": '`"rainfall"` goes from brown (dry) to green (wet), and `"temperature"` from blue to red.',
    "boundaries": "Shapes, as for `add_region`, to draw in place of the bundled borders, or `False` for none. Borders "
    "imply no position on the status of any territory.",
}

DIAGRAM_ARGUMENTS = _COMPUTING | {
    "by": "Each distinct value of these columns has panels of its own. By default, all cases are pooled.",
    "at": "The probabilities from which a warning is issued. By default, each distinct probability.",
    "label_thresholds": "Write along the curve the probability from which a warning is issued.",
    "level": "Add a bootstrap band of this level, such as 0.9 for 90%.",
    "seed": "Fixes the random draw. Another number gives another draw.",
    "palette": 'The colours of the categories, those of `"rainfall"` or of `"temperature"`.',
}

SCORE_PLOT_ARGUMENTS = _COMPUTING | {
    "df": "The result of `evaluate`, `bootstrap` or `compare`. Or forecasts with their observations, whose scores are "
    "then computed by `compare` if a `baseline` is named, and by `bootstrap` if not.",
    "scores": 'The scores to show, such as `["rpss", "rocs"]`. By default, all that a table of results holds.',
    "baseline": "The system whose scores are subtracted from those of the others.",
    "between": "The column that names the systems, where its name is not a usual one.",
    "by": "Each distinct value of these columns has scores of its own. By default, all cases of a system are pooled.",
}
