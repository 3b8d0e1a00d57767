"""GRIB, editions 1 and 2.

The period and the lead of each kind of file:

- Monthly seasonal forecasts: `year` and `month` come from `verifyingMonth`. `lead_time` is 0 in the month of the start.
- Lagged monthly forecasts (Met Office, NCEP, JMA): The start is the indexing date. Runs that repeat each other's member
  numbers are numbered again, the newest first.
- Monthly means of ERA5: `year` and `month`, also where the message is dated by the evening before. There is no lead.
- Hourly reanalyses: `date`, with no lead. Rain is dated by the end of its hour.
- Daily and sub-seasonal forecasts: `date`, and `lead_time` in days from the real start of each run. A reforecast is
  dated in its own year.
- Means, extremes and daily totals over a range of steps: The date is the beginning of the range. A range of whole
  months gives `month` or `season`.
- Totals since the start: The date is the end of the range. `align` takes the differences.

Further rules:

- Daily runs that start on several days of a month are pooled as one ensemble when `align` makes months of them. It
  gives a warning when it does so.
- Variables have the names that cfgrib gives them, such as `t2m` and `tprate`. Each pressure level is a variable of its
  own, such as `t_850`, and `variables="t"` selects them all. So is each other statistic, such as `t2m_em` for the
  ensemble mean, `t2m_spread`, `t2m_probability_above_300` (in percent), or `t2m_06h` for the monthly mean at 06 UTC.
  `align` never takes a spread or a probability for the forecast of an amount.
- A negatively perturbed member has a negative number. Where two other types of member share a number, 1000 is added to
  the second.
- Variables on another grid, or with other kinds of times or members, are left out with a note. Read them with
  `variables=`.
- Several centres or systems in one file get a `system` column, with names such as `ecmf 51`. They must share a grid.
- Where ERA5 has both final and early data for a time (`expver` 1 and 5), the final data are used. Any other repeated
  field must have equal values.
- Regular and Gaussian grids are read in any order of scanning. Reduced, rotated and most projected grids give the true
  longitude and latitude of each point. Spherical harmonics and other grids are refused.
- Ranges that overlap without counting from the start, such as 6 to 9 and 6 to 12 hours in NCEP's GFS, are refused.
- A file that ends inside a message is refused. GRIB has no table of contents, so a file that was cut exactly between
  two messages looks complete. Check the years and members in the result.

Only the headers are read when a file is opened, and no index file is written. If the values are simply packed, each
tile of a job reads only its own part of them. Compressed fields, and those with missing points, are unpacked whole and
kept in memory up to a limit. Past that limit, they are unpacked again for each tile.
"""

from tableval.io.input_files import InputFile
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection


def _open(file: InputFile, selection: Selection) -> Opened:
    from tableval.io.formats.grib.cubes import open_grib

    return open_grib(file, selection)


FORMAT = Format(
    name="GRIB",
    suffixes=(".grib", ".grb", ".grib1", ".grb1", ".grib2", ".grb2"),
    # A message may follow the heading of a bulletin. An archive that holds one uncompressed is not GRIB.
    recognise=lambda file: file.begins_with(rb"(?!PK\x03\x04).{0,200}GRIB...[\x01\x02]"),
    open=_open,
)
