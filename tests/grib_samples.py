"""Synthetic GRIB messages, written by ecCodes."""

import eccodes
import numpy as np

GRID = {
    "Ni": 3,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": 11,
    "latitudeOfLastGridPointInDegrees": 10,
    "longitudeOfFirstGridPointInDegrees": 30,
    "longitudeOfLastGridPointInDegrees": 32,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
TP = 228


def message(values=0.0, edition=1, sample=None, **keys):
    """By default 2 m temperature on `GRID`. A single number stands for it plus 0 to 5."""
    handle = eccodes.codes_grib_new_from_samples(sample or f"regular_ll_sfc_grib{edition}")
    defaults = {"paramId": 167, "dataDate": 20000101, "dataTime": 0, "bitsPerValue": 24}
    for key, value in (({} if sample else GRID) | defaults | keys).items():
        eccodes.codes_set(handle, key, value)
    values = np.asarray(values, float) if np.ndim(values) else values + np.arange(6.0)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
        eccodes.codes_set(handle, "missingValue", 1e20)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=1e20))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def seasonal(values, start, month, number=0, indexed=None, system=51, **keys):
    local = {"localDefinitionNumber": 12 if indexed else 16, "marsStream": "msmm", "marsType": "fcmean"}
    local |= {"indexingDate": indexed} if indexed else {}
    return message(values, dataDate=start, **local, verifyingMonth=month, number=number, system=system, **keys)


def forecast(values, steps, edition=2, kind="instant", number=1, **keys):
    """`steps` are hours, such as 24 or "0-24"."""
    template = {"productDefinitionTemplateNumber": 1 if kind == "instant" else 11} if edition == 2 else {}
    labels = {"setLocalDefinition": 1, "marsStream": "enfo", "marsType": "pf", **template, "number": number}
    return message(values, edition, **labels | keys, stepType=kind, stepRange=str(steps))


def reanalysis(values, day, **keys):
    return message(values, dataDate=day, **{"marsClass": "ea", "marsType": "an", "marsStream": "oper"} | keys)
