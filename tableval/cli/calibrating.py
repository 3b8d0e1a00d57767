"""The flags that correct and average the forecasts once they are read."""

from typing import Any

from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import CALIBRATING
from tableval.core.errors import TablevalError
from tableval.prepare import calibrate, multi_model
from tableval.schema.columns import MODELS, find_dimensions


def before_calibrating(flags: FlagValues) -> FlagValues:
    """The flags that reading and aligning take. --leave-out describes both a distribution and a calibration."""
    is_for_calibrate_alone = "calibrate" in flags and "variance" not in flags
    return flags.without(*CALIBRATING, *["leave_out"] * is_for_calibrate_alone)


def calibrated(cases: Any, flags: FlagValues, given: FlagValues) -> tuple[Any, FlagValues]:
    """The cases after what the `given` flags ask, and what is left of the next step's `flags`."""
    if not (asked := given.only(*CALIBRATING)):
        return cases, flags
    if "calibrate" not in asked and (idle := asked.only("keep_raw")):
        raise TablevalError(f"{spell(idle)} has no effect without --calibrate. Add --calibrate regression.")
    if "keep_raw" in asked and "multi_model" in asked:
        raise TablevalError("--multi-model would average raw and calibrated forecasts together. Leave --keep-raw out.")
    names = {name: own[0] for name, own in flags.only("f", "o").items() if len(own) == 1} | dict(flags.only("mem"))
    flags = flags.without(*names, *CALIBRATING, "leave_out")
    if "calibrate" in asked:
        options = given.only("leave_out", "keep_raw")
        if "variance" in given and given.get("leave_out") == 0:
            options = options.without("leave_out")
        cases, names = calibrate(cases, asked["calibrate"], **options, **names), {}
    if "keep_raw" in asked and "by" in flags and "by" not in given:
        # --regions chose the groups before there were two systems.
        flags = flags.updated(by=list(dict.fromkeys([*flags["by"], *find_dimensions(cases.columns, MODELS)])))
    return multi_model(cases, **names) if "multi_model" in asked else cases, flags
