"""What files and tables say about time, as evidence for `tableval.model.periods`.

`arrays` reads the coordinates of a dataset, `tables` and `labels` the columns of a table, and `files` the names of
files. The other modules serve those.

If a file gives the start and the lead, the period is worked out from them. A start in November 2000 with a lead of 2
months is for January 2001. The rules are the same for NetCDF and for tables. A parquet file or a table in memory gets
these periods when you score it, or give it to `align`, `combine` or `to_seasons`.
A table keeps its columns for the start.

How each thing is recognised:

- A start: By a name or a `long_name` such as `init`, `issued`, `issue_month`, `reftime`, `start_date` or "Month
  Forecast Issued", or by CF's `forecast_reference_time`. It may be a date, or a year and a month such as `init_year`
  and `init_month`.
- A lead: By a name such as `lead`, `lead_months`, `lead_days`, `step` or `forecast_period`, or because it is a
  duration. A single lead is kept too. Leads of 0 and 0.5 months are the starting month, and so is `forecastMonth` 1.
- A forecast for weeks or other spans: By the bounds or `pointwidth` of its lead, by a lead in weeks, by CPT's ranges
  and GRIB's step ranges, or by labels such as `15-21` or `week 3`. The table gets the column `days`. Bounds that cover
  whole months give months.
- A first and a last day, such as `start_date` and `end_date`, or `valid_from` and `valid_to`: `align` takes them for
  the period, and counts the lead from a date of issue beside them.
- Reforecasts under the model's date: Each is dated in its own year, which lies along `hdate` or `year`.
- Means and extremes that cfgrib or Copernicus date by their end, such as `mx2t24`: They are for the hours or the month
  before that time.
- A `year` and a `week`, or labels such as `2020-W05`: `align` dates them as ISO weeks. It warns unless the column is
  called `iso_week`, or `epi_week` for weeks from Sunday.
- A start and a season, with no year: The season is the next one of that name, or the one that is under way.
- A lagged ensemble: Its leads count from `indexing_time`. Without that, they count from the first of the next month,
  with a warning.
- A reanalysis with a `step` of a day or less: It is read as observations, with no lead.
- Times written as `200001`, `20000131` or `2000-01`: They are months or days.
- Observations with a `year` and a numbered `dekad`, `pentad` or `doy`: `align` and `to_seasons` give them dates. Dekads
  and pentads may count within the `month` or within the year.
- Hourly rain that grows through each day, as in ERA5-Land: It is turned into the amount of each hour, with a warning.
  The file must mark it as accumulated, as Copernicus downloads do.
- A time zone: Days and months are those of the zone. Values within a day become UTC.
- Calendars of 365 and 360 days: A month is complete if it has the days of that calendar. The days of February that the
  real calendar lacks become its last two minutes.
- A missing time, or steps that are padded for leap years: They give no rows. A value that has no time is an error.

You get a warning where the file does not settle the period:

- A lead has no units, or its months begin at 1. tableval counts months, with 0 for the starting month.
- A time that lies beside a lead is not named as a start or as a target. tableval takes it as the start.
- A `date` or `month` lies beside a lead such as `forecastMonth`. tableval takes it as the target.
- A table has `year` and a month of issue, and some forecasts pass the new year. Call the year `init_year` if it is that
  of the start.
- Monthly times lie a few hours before the end of each month, or run from a 1 February to a 1 January and have lost
  their bounds. Such values may be for the month after or before.
- The bounds of a season are the dates of its first and last month, as CDO writes them. The last month is counted in.
- DJF comes first in each year of a table, or stands beside the month January. It then probably has the year of its
  January, and you must subtract 1. A table that has only DJF and a year cannot show this, so check it yourself.
- A lead in weeks has no 0. Its week 1 is then the days 1-7.
- Observations have a value every three months, and `seasons=` takes each for the season that it lies in.
- The year is a placeholder, such as 1700. `assign={"year": 2022}` replaces it. PyCPT's weekly files number their starts
  as years from 1700, so use files with the real dates.
"""
