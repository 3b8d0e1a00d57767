"""Other layouts as ordinary blocks: grids older than version 10, and maps with a row for each station."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

from tableval.core.errors import show_value
from tableval.io.formats.cpt.blocks import MOST_FIELDS, Block, Contents, Line, checked, numbered_lines
from tableval.io.tabular.station_rows import CDT_DATE
from tableval.schema.periods import month_number, season_months, stand_for_months

# Such as "01 Aug 1968", "Jun-Aug 1968" or "Dec 1968 - Feb 1969".
_OLD_DATE = re.compile(
    r"""[ \t"']*(?:(?P<day>[0-9]{1,2})[ \t-]?)?(?P<months>[^\W\d_]{2,12}(?:-[^\W\d_]{3,12}){0,11})[ \t-]{0,9}"""
    r"""(?P<year>[0-9]{4})(?: ?- ?(?P<last>[^\W\d_]{3,12}) (?P<last_year>[0-9]{4}))?["']?(?![^\s,;])"""
)
# Such as "1981", "1981-02" or "1981-02/04".
_NUMERIC_DATE = re.compile(r"""[ \t"']*(?P<period>[12][0-9]{3}(?:[-/][0-9]{1,4}){0,5})["']?(?![^\s,;])""")
_WITHIN_DEGREES = re.compile(r"[-+−]?[0-9]{0,3}(?![0-9])")
_OLD_STATIONS = re.compile(r"\W*stn\b.*\n\W*(lat|lon)\w*\b.*\n\W*(lat|lon)", re.I)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([ed][-+]?\d+)?|nan?|", re.I)


def is_old_grid(lines: list[str]) -> bool:
    """A date, the longitudes beside it or on the next line, and then a latitude and its values."""
    if len(lines) < 2 or not (found := _date_of_grid(lines[0])):
        return False
    beside = lines[0][found.end() :]
    longitudes, *rows = [beside, *lines[1:]] if _words(beside) else lines[1:]
    if not (rows and _are_numbers(longitudes) and _are_numbers(rows[0])):
        return False
    if found.re is _OLD_DATE:
        return bool(season_months(found["months"]))
    # A table without a header may begin with such a date too, but its next row has another.
    return all(_WITHIN_DEGREES.match(word) for word in (*_words(longitudes), _words(rows[0])[0]))


def _date_of_grid(line: str) -> re.Match[str] | None:
    return _OLD_DATE.match(line) or _NUMERIC_DATE.match(line)


def _words(text: str) -> list[str]:
    return re.findall(r"""[^\s;,"']+""", text)


def is_old_stations(lines: list[str]) -> bool:
    """STN and the names, and then the positions. CDT's files may begin alike, but have their own dates."""
    has_cdt_dates = any(re.match(rf"\W*({CDT_DATE})\b", line) for line in lines[3:])
    return bool(_OLD_STATIONS.match("\n".join(lines))) and not has_cdt_dates


def is_old_index(lines: list[str]) -> bool:
    """NAME and the names of the indices, and then a row for each year. With YEAR it is an ordinary table."""
    if len(lines) < 3 or not re.match(r"""[ \t"']*name["']?[\s,;]""", lines[0], re.I):
        return False
    rows = [re.match(r"""[ \t"']*((?:1[89]|20)[0-9]{2})["']?([\s,;].*)""", line) for line in lines[1:]]
    years = [int(row[1]) for row in rows if row and _are_numbers(row[2])]
    return len(years) == len(rows) and years == list(range(years[0], years[0] + len(years)))


def _are_numbers(text: str) -> bool:
    words = re.split(r"""[\s;,"]+""", text)
    return any(words) and all(map(_NUMBER.fullmatch, words))


def split_old_grids(text: str, path: Path) -> Contents:
    blocks: list[Block] = []
    dates = []
    lines = numbered_lines(text)
    for line in lines:
        if found := _date_of_grid(line.text):
            blocks.append(Block(path, line.number, {"row": "Y", "col": "X"}))
            dates.append(found)
            if _words(beside := line.text[found.end() :]):
                _set_longitudes(blocks[-1], Line(line.number, "date" + beside), corners=1)
        elif blocks[-1].heading is None:
            _set_longitudes(blocks[-1], line, corners=0)
        else:
            blocks[-1].rows.append(line)
    for block, period in zip(blocks, _periods(blocks, dates), strict=True):
        block.tags["t"] = period
        # Nothing declares the size of the grid, so the first one sets it.
        if len(block.rows) != len(blocks[0].rows):
            raise block.fault(
                f"this grid has {len(block.rows):,} rows, but the first has {len(blocks[0].rows):,}. "
                "The file is cut short or has lost a line: fetch it again."
            )
    return checked(Contents(blocks, None, lines[-1].number), text)


def _set_longitudes(block: Block, line: Line, corners: int) -> None:
    block.heading = line
    block.tags["ncol"] = str(max(sum(map(bool, line.cells())) - corners, 1))


def _periods(blocks: list[Block], dates: list[re.Match[str]]) -> list[str]:
    """In the form of version 10."""
    for block, found in zip(blocks, dates, strict=True):
        if found.re is not dates[0].re:
            raise block.fault(f"{show_value(found[0].strip())} is unlike the first date. Write them all in one way.")
    if dates[0].re is _NUMERIC_DATE:
        return [found["period"] for found in dates]
    starts = [_first_day(block, found) for block, found in zip(blocks, dates, strict=True)]
    if any(found["day"] for found in dates) and not stand_for_months(starts):
        return [start.isoformat() for start in starts]
    return [_months(found, start) for found, start in zip(dates, starts, strict=True)]


def _first_day(block: Block, found: re.Match[str]) -> date:
    months = season_months(found["months"]) or [0]
    try:
        if (found["day"] and (len(months) > 1 or found["last"])) or (found["last"] and not month_number(found["last"])):
            raise ValueError
        return date(int(found["year"]), months[0], int(found["day"] or 1))
    except ValueError:
        raise block.fault(f"{show_value(found[0].strip())} is not a date. Write it as 01 Aug 1968.") from None


def _months(found: re.Match[str], start: date) -> str:
    first = f"{start.year:04}-{start.month:02}"
    if found["last"]:
        return f"{first}/{found['last_year']}-{month_number(found['last'])}"
    return f"{first}/{(season_months(found['months']) or [start.month])[-1]}"


def station_maps(block: Block) -> list[Block]:
    """CPT's skill maps and loadings have the columns Station, Latitude and Longitude, and then one for each mode."""
    assert block.heading is not None
    words = [cell for cell in block.heading.cells() if cell]
    axes = [{"lat": "y", "lon": "x"}.get(word[:3].lower(), "") for word in words[1:3]]
    if block.tags.get("row", "").lower() != "station" or sorted(axes) != ["x", "y"]:
        return [block]
    width = block.count("ncol") or len(words) - 3
    if not 0 < width <= MOST_FIELDS:
        raise block.fault(f"a map of stations needs 1 to {MOST_FIELDS:,} columns of values. Check cpt:ncol.")
    labels = block.split(block.heading, width + 2)[1][2:]
    rows = [(line.number, *block.split(line, width + 2)) for line in block.rows]
    about = {
        axis: Line(block.heading.number, "\t".join([axis, *(cells[at] for _, _, cells in rows)]))
        for at, axis in enumerate(axes)
    }

    def part(first: int, count: int, **tags: str) -> Block:
        return replace(
            block,
            tags=block.tags | tags | {"ncol": str(count)},
            heading=Line(block.line + 1, "\t".join(["station", *labels[first : first + count]])),
            about=about,
            rows=[
                Line(number, "\t".join([name, *cells[2 + first : 2 + first + count]])) for number, name, cells in rows
            ],
        )

    if block.tags.get("col", "mode").lower() != "mode":
        return [part(0, width)]
    # As on a grid, where each mode is a block.
    return [part(at, 1, col="mode", mode=label) for at, label in enumerate(labels)]
