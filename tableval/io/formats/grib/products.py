"""Whether a field is the quantity itself, or a probability or another statistic of it. The tables are WMO's."""

from typing import NamedTuple

from tableval.io.formats.grib.messages import Message
from tableval.model.cube import ValueKind
from tableval.model.quantities import KINDS_OF_GRIB_DATA

# The types of data that are the quantity itself, and no statistic of an ensemble, such as its mean or its spread.
_PLAIN = ("", "an", "fc", "af", "cf", "pf", "cp", "fcmean", "missing")
_NAMED_BY_ECMWF = ("em", "es", "taem", "taes")  # the mean and the spread, in either edition


class Product(NamedTuple):
    suffix: str = ""  # of the variable's name
    kind: ValueKind | None = None  # None leaves it to the parameter's name
    units: str | None = None  # None for those of the parameter


ENSEMBLE_MEAN = Product("ensemble_mean")
# Code table 4.7.
_DERIVED = {
    0: ENSEMBLE_MEAN,
    1: Product("weighted_mean"),
    2: Product("cluster_spread", "spread"),
    3: Product("normalised_spread", "spread", "1"),
    4: Product("spread", "spread"),
    5: Product("large_anomaly_index", "statistic", "1"),
    6: Product("cluster_mean", "statistic"),
    7: Product("interquartile_range", "spread"),
    8: Product("ensemble_minimum", "statistic"),
    9: Product("ensemble_maximum", "statistic"),
    10: Product("variance", "spread", ""),
}
# Code table 4.9.
_EVENTS = {
    0: "below_{lower}",
    1: "above_{upper}",
    2: "between_{lower}_and_{upper}",
    3: "above_{lower}",
    4: "below_{upper}",
    5: "equal_to_{lower}",
    6: "above_normal",
    7: "near_normal",
    8: "below_normal",
    10: "quantile_{lower}_of_{upper}",
}
# Code table 4.3.
_PROCESSES = {
    5: Product("probability", "probability", "%"),
    6: Product("error", "spread"),
    7: Product("error", "spread"),
}
# Code table 4.101, of the relation to a climate.
_RELATIONS = {0: Product("anomaly", "anomaly"), 1: Product("standardised_anomaly", "anomaly", "1")}
# Code table 4.10, by the names of ecCodes.
_OVER_TIME = {
    "sd": Product("", "spread"),
    "diff": Product("", "anomaly"),
    "sdiff": Product("", "anomaly"),
    "stdanom": Product("", "anomaly", "1"),
    "ratio": Product("", "statistic", "1"),
    "cov": Product("", "statistic", ""),
}
_NEGATIVELY_PERTURBED = 2  # in code table 4.6


def read_product(message: Message, data_type: str, step_type: str) -> Product:
    product = _of_ensemble(message)
    if data_type in _NAMED_BY_ECMWF or not (data_type in _PLAIN or product.suffix):
        product = Product(data_type, product.kind or KINDS_OF_GRIB_DATA.get(data_type), product.units)
    if product.kind is not None:
        return product
    if message.has("typeOfRelationToReferenceDataset"):
        code = message.whole("typeOfRelationToReferenceDataset")
        related = _RELATIONS.get(code, Product(f"relation_{code}", "statistic", ""))
        return related._replace(suffix=f"{product.suffix}_{related.suffix}".lstrip("_"))
    return _OVER_TIME.get(step_type, product)._replace(suffix=product.suffix)


def _of_ensemble(message: Message) -> Product:
    if message.whole("edition") == 1:
        return Product()
    if message.has("probabilityType"):
        code = message.whole("probabilityType")
        limits = {side.casefold(): _limit(message, side) for side in ("Lower", "Upper")}
        event = _EVENTS.get(code, f"type_{code}").format(**limits)
        return Product(f"probability_{event}", "probability", "%")
    if message.has("derivedForecast"):
        code = message.whole("derivedForecast")
        product = _DERIVED.get(code, Product(f"derived_{code}", "statistic", ""))
        if message.has("clusterIdentifier"):
            return product._replace(suffix=f"{product.suffix}_{message.whole('clusterIdentifier')}")
        return product
    if message.has("percentileValue"):
        return Product(f"percentile_{message.whole('percentileValue')}", "statistic")
    if message.has("quantileValue"):
        count = message.whole("totalNumberOfQuantiles")
        return Product(f"quantile_{message.whole('quantileValue')}_of_{count}", "statistic")
    return _PROCESSES.get(message.whole("typeOfGeneratingProcess"), Product())


def _limit(message: Message, side: str) -> str:
    scale = message.whole(f"scaleFactorOf{side}Limit")
    value = message.whole(f"scaledValueOf{side}Limit")
    return f"{value * 10.0**-scale:g}" if abs(scale) < 128 else ""


def read_member(message: Message) -> tuple[int | None, int]:
    """Its number and its type. Some centres number the two sides of a perturbation alike, so one is made negative."""
    if not message.has("number"):
        return None, 0
    number, kind = message.whole("number"), message.whole("typeOfEnsembleForecast")
    return -number if kind == _NEGATIVELY_PERTURBED else number, kind
