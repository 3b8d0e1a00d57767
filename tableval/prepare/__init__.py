"""From the tables that forecasters have to the one table that the scores take."""

from typing import TYPE_CHECKING

from tableval.core.lazy import on_first_use

if TYPE_CHECKING:
    from tableval.prepare.alignment.aligning import align
    from tableval.prepare.areas.means import area_mean
    from tableval.prepare.areas.regions import add_country, add_region, restrict_to_country
    from tableval.prepare.bad_years import add_bad_years
    from tableval.prepare.calibration.calibrating import calibrate
    from tableval.prepare.calibration.multi_models import multi_model
    from tableval.prepare.ensembles import exceedance_probability, tfc_from_efc
    from tableval.prepare.joining import combine
    from tableval.prepare.outlooks import outlook
    from tableval.prepare.regridding import regrid
    from tableval.prepare.seasons import to_seasons
    from tableval.prepare.terciles import add_tercile_cat
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "add_bad_years",
    "add_country",
    "add_region",
    "add_tercile_cat",
    "align",
    "area_mean",
    "calibrate",
    "combine",
    "exceedance_probability",
    "multi_model",
    "outlook",
    "regrid",
    "restrict_to_country",
    "tfc_from_efc",
    "to_seasons",
]
