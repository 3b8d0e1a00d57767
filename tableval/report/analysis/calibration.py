"""What calibrating by the other years would make of the forecasts."""

from dataclasses import dataclass, replace

from tableval.core.errors import TablevalError
from tableval.core.log import Caution, collecting
from tableval.prepare import calibrate
from tableval.prepare.calibration.calibrating import TERCILES_OF_OTHER_YEARS, Method
from tableval.report.analysis.judging import measure
from tableval.report.analysis.measures import Measure
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row
from tableval.schema.columns import DIMENSIONS, column


@dataclass(frozen=True)
class CalibrationGain:
    """Both scores are plain and not fair, since they are for the forecasts as they would be used."""

    method: Method
    measure: Measure
    before: float
    after: Row


def find_gain(hindcast: Hindcast, system: Row) -> CalibrationGain | None:
    """Of the tercile probabilities if there are any, and otherwise of the amounts."""
    if hindcast.amounts is None or not hindcast.is_corrected or hindcast.amounts.keys:
        return None
    amounts, weights = hindcast.amounts.only(system), hindcast.request.weights
    named, table = amounts.named, amounts.table
    kept = [name for name in (*DIMENSIONS, "terc_cat", weights) if name in table.columns]
    kept = [name for name in dict.fromkeys(kept) if name not in (named["f"], named["o"], named["mem"])]
    roles = {"pred": named["f"], "obs": named["o"], "member": named["mem"]}
    pairs = table.select(*map(column, kept), **{role: column(name) for role, name in roles.items() if name})
    method: Method = "ranks"
    with collecting() as events:
        try:
            calibrated = calibrate(pairs, method)
        except TablevalError:
            return None
        if not calibrated["pred"].count():
            return None
        has_same_terciles = "terc_cat" in calibrated.columns and Caution(TERCILES_OF_OTHER_YEARS) not in events
        if hindcast.has_terciles and has_same_terciles and not hindcast.is_local and calibrated["below"].count():
            before = Measure("rpss", hindcast.main.only(system))
        else:
            assert hindcast.corrected is not None
            before = Measure("crpss" if hindcast.has_spread else "mses", hindcast.corrected.only(system))
            if hindcast.has_spread:  # the amount that ranks give has none
                method = "regression"
                calibrated = calibrate(pairs, method)
        if not before.forecasts.count_cases():
            return None
        after = replace(before, forecasts=ForecastTable(before.forecasts.kind, calibrated, {"weights": weights}, []))
        old, new = (measure(hindcast, [each], []).row(0, named=True) for each in (before, after))
    is_defined = None not in (old["estimate"], new["estimate"], new["lower"])
    return CalibrationGain(method, before.without_cases(), old["estimate"], new) if is_defined else None
