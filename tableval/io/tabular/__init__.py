"""What the formats with rows and columns share.

tableval detects the separator (comma, semicolon, tab, vertical bar or spaces) and the encodings UTF-8, UTF-16 and
UTF-32. It has to guess an older encoding. It then gives a warning that shows one word as it was read, so that you can
check the guess.

These parts of a file are skipped: titles above the header, a row of units, empty rows and columns, repeated headers,
row numbers, and notes below the table. A row of totals is skipped with a warning. Spaces around a cell's text are
removed. If a row has too few or too many cells, or a quotation mark is not closed, you get an error that gives the
line.

All the names that scores recognise are understood. The columns for places, periods, members and terciles are renamed to
their standard names. In the header of a file, these names are understood too:

- `id`, `stations` and `Gh id` become `station`. An `id` that only numbers the rows of a time series stays `id`.
- `long` becomes `lon`. `X` and `Y` become `lon` and `lat` if they are degrees.
- `years`, `months` and `dates` lose their plural.
- `year`, `month` and `day`, or `yyyy`, `mm` and `dd`, become one `date`.

How cells are read:

- `12,5`, `1,234.5`, `1.234,5`, `1 234,5`, `−3`, `inf`: numbers.
- `45%`: 0.45; terciles that add up to 100 become fractions even without the % sign.
- `29.3°S`, `10W`: -29.3, -10.
- empty, `NA`, `n/a`, `NaN`, `null`, `-`, `#N/A`, `#DIV/0!`: null; but in a column of two-letter country codes, `NA` is
  Namibia.
- `-999`, `-9999`, `-99`, `1e20` and similar codes: usually null; see the rule for missing values.
- `06371`: text, with its zeros.
- `Sept`, `août`, `Aug-Sep-Oct`, `Dec-Feb`: month 9, month 8, ASO, DJF (English, French, Spanish, Portuguese).
- `2020-01-31`, `20200131`, `31.01.2020`, `31 Jan 2020`, `1/31/2020`: a date; a time with an offset becomes UTC, unless
  all are at midnight.
- `2020-01`, `Jan 2020`: `year` and `month`.
- a word among numbers, such as `TR` for a trace of rain: The column stays text, with a warning. In coordinates,
  terciles and wide tables, this is an error.

If a value could be read in two ways, you get an error that names the option to use:

- In `1,234`, the comma is a decimal mark if other numbers clearly have a decimal comma. It separates thousands only if
  the same column has a number such as `1,234.5`. The same rules apply to `1.234`, except that its point is simply a
  decimal mark when the file has no semicolons and no decimal commas.
- `01/02/2020` can be read only if another date in the column, such as `25/02/2020`, shows whether the day or the month
  comes first. Years with two digits always need `date_format=`.

If a table has no other column for the year or the date, a column of labels such as `2022-01` or `Jan 2022` becomes
`year` and `month`, whatever it is called. A column whose name speaks of the issue or the start of a forecast is never
taken for the target. From parquet, the column of labels stays beside the new ones, so that you can still group by it.

A year may be written `2023-24`, `2023/24` or `2023-2024`. It becomes the year in which the row's month or season
begins: 2023 for OND and DJF, and 2024 for JFM. If the rows go through the new year in order, that order decides.
Otherwise the year is taken to begin in July, with a warning if a period begins from April to September. A row with no
month or season gets the first year.

`2011-12` alone could be a month or two years. The other labels in the column decide, or else the column's name. If
neither does, the column stays text, with a warning.

R's data frames, data.tables and tibbles follow the same rules as CSV for names, missing codes and wide tables. A factor
becomes text, and a `Date` becomes a date. A `POSIXct` becomes the clock time in its own time zone, or in UTC if it has
none. A column of lists is an error.
"""
