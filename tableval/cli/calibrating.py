"""The flags that correct and average the forecasts once they are read."""

from typing import Any

from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import CALIBRATING
from tableval.core.errors import TablevalError
from tableval.prepare import calibrate, multi_model


def calibrated(cases: Any, flags: FlagValues, asked: FlagValues) -> tuple[Any, FlagValues]:
    """The cases after what was `asked`, and what is left of the next step's `flags`."""
    if not (asked := asked.only(*CALIBRATING)):
        return cases, flags
    if "calibrate" not in asked and (idle := asked.only("leave_out", "keep_raw")):
        raise TablevalError(f"{spell(idle)} has no effect without --calibrate. Add --calibrate regression.")
    if "keep_raw" in asked and "multi_model" in asked:
        raise TablevalError("--multi-model would average raw and calibrated forecasts together. Leave --keep-raw out.")
    names = {name: own[0] for name, own in flags.only("f", "o").items() if len(own) == 1} | dict(flags.only("mem"))
    flags = flags.without(*names, *CALIBRATING)
    if "calibrate" in asked:
        cases, names = calibrate(cases, asked["calibrate"], **asked.only("leave_out", "keep_raw"), **names), {}
    return multi_model(cases, **names) if "multi_model" in asked else cases, flags
