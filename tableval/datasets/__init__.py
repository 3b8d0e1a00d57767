"""Small tables to learn and test with. Each function's help states its source."""

from importlib.resources import files

import polars as pl

__all__ = ["finley", "nino3", "synthetic_hindcast", "wmo_example"]


def _content(name: str) -> bytes:
    return files(__name__).joinpath(name).read_bytes()


def nino3() -> pl.DataFrame:
    """Real forecasts of the October NIÑO3 index for 1981-2000, made each May by counting five DEMETER models.

    Score them with `categories=["L", "N", "E"]`.

    Source: C. Coelho (2021), "Verification of Sub-seasonal to Seasonal Predictions", Mathematics of Planet Earth summer
    school on forecast verification. The years are those of its table.

    Returns:
        A row for each `year`.

        - `anomaly`: the observed index, in °C.
        - `obs`: its class, which is La Niña (L), neutral (N) or El Niño (E).
        - `L`, `N`, `E`: the forecast probabilities of the classes, in percent.

    Examples:
        >>> nino3().row(1)
        (1982, 2.07, 'E', 0, 0, 100)
    """
    return pl.read_csv(_content("nino3.csv"))


def wmo_example() -> pl.DataFrame:
    """The WMO's worked example: eight years of made-up tercile forecasts.

    Source: S. J. Mason (2018), "Guidance on Verification of Operational Seasonal Climate Forecasts", WMO-No. 1220, as
    the tests of the R package SeaVal quote it.

    Returns:
        A row for each `year`.

        - `below`, `normal`, `above`: the forecast probabilities, as fractions.
        - `terc_cat`: the observed tercile, which is -1 for below, 0 for normal and 1 for above.

    Examples:
        >>> wmo_example().row(0)
        (2001, 0.45, 0.35, 0.2, -1)
    """
    return pl.DataFrame(
        {
            "year": range(2001, 2009),
            "below": [0.45, 0.50, 0.35, 1 / 3, 0.25, 0.20, 0.20, 0.25],
            "normal": [0.35, 0.30, 0.40, 1 / 3, 0.35, 0.35, 0.35, 0.40],
            "above": [0.20, 0.20, 0.25, 1 / 3, 0.40, 0.45, 0.45, 0.35],
            "terc_cat": [-1, -1, -1, -1, 0, 0, 1, 1],
        }
    )


def finley() -> pl.DataFrame:
    """Finley's 2,803 real tornado forecasts.

    Source: J. P. Finley (1884), "Tornado predictions", American Meteorological Journal.

    Returns:
        A row for each forecast. `forecast` and `obs` are 1 for a tornado and 0 for none. The rows are made from the
        published counts, so their order means nothing.

    Examples:
        >>> finley().sum().row(0)
        (100, 51)
    """
    counts = {(1, 1): 28, (1, 0): 72, (0, 1): 23, (0, 0): 2680}
    rows = [pair for pair, count in counts.items() for _ in range(count)]
    return pl.DataFrame(rows, schema=["forecast", "obs"], orient="row")


def synthetic_hindcast() -> pl.DataFrame:
    """A synthetic rainfall hindcast for the Greater Horn of Africa. No number in it was observed or forecast.

    Skill is good near the equatorial coast and fades to none in Sudan.

    Source: random numbers, from the seeded script datasets/make_synthetic_hindcast.py in tableval's repository.

    Returns:
        A row for each 1° land cell (`lon`, `lat`), `year` (1991-2020), `month` (October and November) and `member`
        (ten).

        - `pred`, `obs`: the forecast and the observed rainfall, in millimetres.
        - `below`, `normal`, `above`: the probabilities of the distribution that the members are drawn from.
        - `terc_cat`: the observed tercile among the 30 years of `obs`. It is null in the north of Sudan, which is too
            dry for terciles.

    Examples:
        >>> synthetic_hindcast().columns
        ['lon', 'lat', 'year', 'month', 'member', 'pred', 'obs', 'below', 'normal', 'above', 'terc_cat']
    """
    return pl.read_parquet(_content("synthetic_hindcast.parquet"))
