"""The text format of IRI's Climate Predictability Tool.

Files of version 10 can hold grids, stations or indices, with values separated by tabs, spaces, commas or semicolons. If
a block leaves out a tag, the tag keeps its earlier value. The namespace line and the corner cell may be missing. In a
station file, the line of tags may be missing too. Skill maps and loadings are read for grids and for stations.

Files older than version 10 have no tags, and their values are called `value`:

- A station file begins with the lines `STN`, `LAT` and `LON`.
- An index file begins with `NAME` and the names of the indices, and has a row for each year. If it begins with `YEAR`,
  it is read as an ordinary table.
- In a grid, each period begins with its date and the longitudes. The longitudes may stand on the next line. The date is
  written like `01 Aug 1968`, `Jun-Aug 1968` or `1968-06/08`. A season that is marked by one date is read as that month,
  so pass `assign={"season": "JAS"}`.

What the table gets from each part of the file:

- `1981`: `year`.
- `1981-06`: `year` and `month`.
- `1983-12/1984-02`, `1980-06-01/09-30`: `year` and `season`, here 1983 DJF, 1980 JJAS.
- `1999-02-02/07`: `date`, the first day.
- `cpt:S`, or else `cpt:L`: `lead_time`.
- `cpt:M`: `member`.
- `cpt:C`: `below`, `normal`, `above` as fractions; `category_1` and on, if there are not three.
- a station's or an index's label: `station`.
- several fields: a column each; levels as in `wind_850mb`, and modes as in `loadings_2`.
- `cpt:missing` (by default -999), an empty cell: null.

Checks and limits:

- If `clim_prob` is not the same for all categories, a warning tells you which `clim=` to use in the scores.
- If a file has fields of different kinds, such as a grid and an index, read them one at a time with `variables=`.
- A row with the wrong number of values is an error that gives the line. So is a file with fewer rows, periods,
  categories or fields than it declares.
- If a file does not list its periods, and was cut exactly between two of them, tableval cannot notice that it is
  incomplete.
- Up to 500 fields and categories are read at a time. A block may have up to 100 different tags.
- The whole text is held in memory, but only the selected rows are converted to numbers.
"""

from tableval.io.formats.cpt.fields import looks_like_cpt, read_cpt
from tableval.io.registry import Format

FORMAT = Format(
    name="CPT text",
    suffixes=(),
    recognise=lambda file: looks_like_cpt(file.beginning),
    open=lambda file, selection: read_cpt(file.text, file.path, selection),
    is_text=True,
    may_be_compressed=True,
)
