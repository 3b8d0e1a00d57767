"""Synthetic forecasts whose faults are known by construction, and a reader for the page."""

import base64
import html
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

import tableval as tv
from tableval.core.log import collecting
from tableval.report.all_leads import read_all_leads
from tableval.report.findings import find_all
from tableval.report.request import Request
from tableval.report.verdict import Assessment

STATIONS = ["<b>x</b>", "=1+1", "$5 to $10", "Émile", "W" * 200, '"><img src=x>']


def outlooks(years=30, places=20, signal=0.7, claimed=None, shift=0.0, seed=0):
    """Observations are a signal plus noise. A forecast that claims the true `signal`, unshifted, is reliable."""
    random, claimed = np.random.default_rng(seed), signal if claimed is None else claimed

    def field():  # neighbouring places share half their variance
        return ((random.normal(size=(years, 1)) + random.normal(size=(years, places))) / np.sqrt(2)).ravel()

    known = field()
    observed = signal * known + np.sqrt(1 - signal**2) * field()
    centre, spread, edge = claimed * known + shift, np.sqrt(1 - claimed**2), ndtri(2 / 3)
    below, above = ndtr((-edge - centre) / spread), ndtr((centre - edge) / spread)
    return pl.DataFrame(
        {
            "year": np.repeat(np.arange(2021 - years, 2021), places),
            "station": [f"s{place}" for place in range(places)] * years,
            "below": below,
            "normal": 1 - below - above,
            "above": above,
            "terc_cat": (observed > edge).astype(int) - (observed < -edge),
        }
    )


def ensembles(years=30, places=20, signal=0.7, spread=1.0, bias=0.0, members=20, seed=0):
    """With `spread` 1 and no bias, the observation is one more member."""
    random, shape = np.random.default_rng(seed), (years, places, members)
    known, noise = 100 + signal * random.normal(size=(years, places, 1)), np.sqrt(1 - signal**2)
    observed = known + noise * random.normal(size=known.shape)
    year, place, member = np.indices(shape).reshape(3, -1)
    return pl.DataFrame(
        {
            "year": 2021 - years + year,
            "station": place,
            "member": member,
            "pred": (known + bias + spread * noise * random.normal(size=shape)).ravel(),
            "obs": np.broadcast_to(observed, shape).ravel(),
        }
    )


def at_stations(table):
    """Six stations in Kenya and Tanzania, with awkward names."""
    positions = {"lon": [36.8, 39.6, 34.7, 35.7, 33.4, 37.6], "lat": [-1.3, -3.2, 0.3, -6.2, -8.9, 2.3]}
    places = pl.DataFrame({"station": [f"s{place}" for place in range(6)], "name": STATIONS, **positions})
    return table.join(places, on="station").with_columns(station="name").drop("name")


@dataclass
class Page:
    path: Path
    warnings: list[str]

    @classmethod
    def of(cls, folder, forecast, observed=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", tv.TablevalWarning)
            path = tv.write_report(forecast, observed, folder / "report.html", **options)
        return cls(path, [str(each.message) for each in caught])

    @property
    def source(self):
        return self.path.read_text(encoding="utf-8")

    def text(self, section):
        found = re.search(f'<section id="{section}">(.*?)</section>', self.source, re.DOTALL)
        return " ".join(html.unescape(re.sub("<.*?>", " ", found[1])).split()) if found else None

    @property
    def pictures(self):
        return [html.unescape(name) for name in re.findall(r'<img [^>]*alt="(.*?)"', self.source)]

    def csv(self, name):
        data = re.search(f'download="{name}.csv" href="[^"]*base64,(.*?)"', self.source)[1]
        return pl.read_csv(io.BytesIO(base64.b64decode(data)), infer_schema_length=None)

    def score(self, name):
        return self.csv("headline").filter(score=name).row(0, named=True)


def all_leads_of(table, observed=None, **options):
    request = Request(table, observed, "report.html", **({"n_resamples": 400} | options))
    with collecting():
        return read_all_leads(request.recipe.run(), request)


def findings_of(table, **options):
    with collecting():
        return find_all(all_leads_of(table, **options))


def verdict_of(table, **options):
    """The headline, the advice and each point, without the pictures that take most of a page's time."""
    with collecting():
        verdict = Assessment(findings_of(table, **({"by": []} | options)), {}).verdict()
    return {"headline": verdict.headline, "advice": verdict.advice, **verdict.points}
