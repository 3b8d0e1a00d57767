"""Convert Natural Earth's 1:50m countries to tableval/datasets/countries.parquet.

In an empty folder, run `npm install world-atlas@2.0.2 i18n-iso-countries@7.14.0`, then
`python make_countries.py node_modules`.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely
from shapely.affinity import translate

TARGET = Path(__file__).parent.parent / "tableval" / "datasets" / "countries.parquet"

# Areas that Natural Earth draws apart, and that ISO 3166 counts with a country.
PART_OF = {
    "Somaliland": "Somalia",
    "N. Cyprus": "Cyprus",
    "Indian Ocean Ter.": "Australia",
    "Ashmore and Cartier Is.": "Australia",
}
# Natural Earth shortens names to fit a map, and some have changed since.
FULL_NAMES = {
    "Antigua and Barb.": "Antigua and Barbuda",
    "Bosnia and Herz.": "Bosnia and Herzegovina",
    "Br. Indian Ocean Ter.": "British Indian Ocean Territory",
    "Central African Rep.": "Central African Republic",
    "Congo": "Republic of the Congo",
    "Dem. Rep. Congo": "Democratic Republic of the Congo",
    "Dominican Rep.": "Dominican Republic",
    "Eq. Guinea": "Equatorial Guinea",
    "eSwatini": "Eswatini",
    "Faeroe Is.": "Faroe Islands",
    "Fr. Polynesia": "French Polynesia",
    "Fr. S. Antarctic Lands": "French Southern Territories",
    "Heard I. and McDonald Is.": "Heard Island and McDonald Islands",
    "Macedonia": "North Macedonia",
    "N. Mariana Is.": "Northern Mariana Islands",
    "S. Geo. and the Is.": "South Georgia and the South Sandwich Islands",
    "S. Sudan": "South Sudan",
    "St-Barthélemy": "Saint Barthélemy",
    "St-Martin": "Saint Martin",
    "St. Kitts and Nevis": "Saint Kitts and Nevis",
    "St. Pierre and Miquelon": "Saint Pierre and Miquelon",
    "St. Vin. and Gren.": "Saint Vincent and the Grenadines",
    "Turkey": "Türkiye",
    "W. Sahara": "Western Sahara",
}
OTHER_NAMES = {
    "BO": ["Plurinational State of Bolivia"],
    "CD": ["DRC", "DR Congo", "RDC", "Congo-Kinshasa", "Democratic Republic of Congo"],
    "CF": ["CAR"],
    "CG": ["Congo-Brazzaville", "Republic of Congo"],
    "FM": ["Federated States of Micronesia", "FSM"],
    "KP": ["Democratic People's Republic of Korea", "DPRK"],
    "LA": ["Lao PDR"],
    "MD": ["Republic of Moldova"],
    "MM": ["Burma"],
    "SZ": ["Swaziland"],
    "TL": ["East Timor"],
    "VE": ["Bolivarian Republic of Venezuela"],
}


def ring_area(indices: list[int], arcs: list[np.ndarray]) -> Any:
    """What a ring encloses. TopoJSON's rings lie on the sphere, so they are cut at the antimeridian here."""
    points = np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in indices])
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    if abs(points[0, 0] - points[-1, 0]) > 180:  # once round the South Pole
        points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90]])
    area = shapely.make_valid(shapely.Polygon(points))
    world = shapely.box(-180, -90, 180, 90)
    pieces = shapely.get_parts([translate(area, shift) & world for shift in (-360, 0, 360)])
    return shapely.union_all([piece for piece in pieces if piece.area > 0])


def polygon_area(rings: list[list[int]], arcs: list[np.ndarray]) -> Any:
    # Even-odd, since Antarctica's first ring is the one at the pole.
    area = shapely.Polygon()
    for ring in rings:
        area = area ^ ring_area(ring, arcs)
    return area


def main(modules: Path) -> None:
    def load(path: str) -> Any:
        return json.loads((modules / path).read_text(encoding="utf-8"))

    topology = load("world-atlas/countries-50m.json")
    codes = {numeric: (alpha2, alpha3) for alpha2, alpha3, numeric, _ in load("i18n-iso-countries/codes.json")}
    english = load("i18n-iso-countries/langs/en.json")["countries"]
    scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [(np.cumsum(arc, axis=0) * scale + origin).round(3) for arc in topology["arcs"]]

    areas, numeric = defaultdict(list), {}
    for country in topology["objects"]["countries"]["geometries"]:
        name = country["properties"]["name"]
        polygons = country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]
        areas[PART_OF.get(name, name)] += [polygon_area(rings, arcs) for rings in polygons]
        numeric[name] = country.get("id")

    rows = []
    for name, parts in areas.items():
        alpha2, alpha3 = codes.get(numeric[name], (None, None))
        listed = english.get(alpha2, [])
        others = [name, *([listed] if isinstance(listed, str) else listed), *OTHER_NAMES.get(alpha2 or "", [])]
        rows.append(
            {
                "name": FULL_NAMES.get(name, name.replace(" Is.", " Islands")),
                "alpha2": alpha2,
                "alpha3": alpha3,
                "other_names": sorted(set(others)),
                "wkb": shapely.union_all(parts).wkb,
            }
        )
    pl.DataFrame(rows).sort("name").write_parquet(TARGET, compression_level=22, statistics=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
