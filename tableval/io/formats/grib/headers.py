"""What the header of each field says: its quantity, its times, and the forecast that it is part of."""

from calendar import monthrange
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tableval.core.errors import TablevalError
from tableval.io.formats.grib.messages import Extents, Message, find_fields, opened, read_exactly
from tableval.io.formats.grib.products import Product, read_member, read_product
from tableval.io.formats.grib.values import Packing, simple_packing
from tableval.model.calendars import month_count, month_start

# WMO's code table 4.4, and ecCodes's additions to it.
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900, 15: 1800, 254: 1}
_MONTHS = {3: 1, 4: 12}
# ECMWF's streams of monthly means: of whole days, and of one hour of the day.
_MEANS_OF_DAYS, _MEANS_OF_AN_HOUR = ("moda", "edmo", "wamd", "ewmo"), ("mnth", "edmm", "wamo", "ewmm")
_REANALYSES = ("ea", "e5", "l5", "ei", "e4", "er", "e2", "ep", "rr")
_LONG_STEP, _FIRST_MEAN_OF_PRODUCTS = 10, 113  # in the first edition's table of time ranges
_SCALE = slice(-7, -1)  # of the bytes before the values: the power of two, and the reference value
_PARAMETER_CODES = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}


class Parameter(NamedTuple):
    name: str
    short_name: str
    long_name: str
    units: str


class Header(NamedTuple):
    extents: Extents
    packing: Packing | None
    grid: str  # a digest
    parameter: Parameter
    level_type: str
    level: float
    data_type: str  # such as an, fc, pf or fcmean
    step_type: str  # such as instant, accum or avg
    product: Product
    edition: int
    system: str
    member: int | None
    member_type: int  # such as a control run
    version: str  # ECMWF's expver
    is_analysis: bool
    started: datetime  # when this run really began
    nominal_start: datetime | None  # the start that a lagged member counts towards
    first: datetime
    last: datetime
    month: datetime | None  # if the header says that it is a statistic of that month
    hour: int | None  # if that statistic is of one hour of the day


def read_headers(path: Path) -> list[Header]:
    headers, parameters = list[Header](), dict[tuple[int, ...], Parameter]()
    with path.open("rb") as file:
        siblings = _Siblings(file)
        for extents in find_fields(path):
            if found := siblings.find(extents):
                headers.append(headers[found[0]]._replace(extents=extents, member=found[1], packing=found[2]))
                continue
            with opened(file, extents, path) as message:
                headers.append(_header(message, extents, parameters, path))
                siblings.remember(len(headers) - 1, message, extents, headers[-1].packing)
    return headers


def _header(message: Message, extents: Extents, parameters: dict[tuple[int, ...], Parameter], path: Path) -> Header:
    edition, stream, data_type = message.whole("edition"), message.text("marsStream"), message.text("dataType")
    # A reforecast also names the day of the real forecast that it serves.
    started = _moment(message.whole("hdate") or message.whole("dataDate"), message.whole("dataTime"))
    first, last = _interval(message, started, edition, path)
    indexed, system = message.whole("indexingDate"), message.whole("system", 65535)
    centre = message.text("origin") or message.text("centre")
    step_type = message.text("stepType")
    member, member_type = read_member(message)
    return Header(
        extents=extents,
        packing=simple_packing(message, extents),
        grid=message.text("md5GridSection"),
        parameter=_parameter(message, edition, parameters),
        level_type=message.text("typeOfLevel"),
        level=message.real("level") if message.has("level") else 0,
        data_type=data_type,
        step_type=step_type,
        product=read_product(message, data_type, step_type),
        edition=edition,
        system=centre if system == 65535 else f"{centre} {system}",
        member=member,
        member_type=member_type,
        version=message.text("expver"),
        is_analysis=data_type == "an" or message.text("marsClass") in _REANALYSES,
        started=started,
        nominal_start=_moment(indexed, message.whole("indexingTime")) if 10**7 < indexed < 10**8 else None,
        first=first,
        last=last,
        month=_stated_month(message, started, stream),
        hour=last.hour if stream in _MEANS_OF_AN_HOUR else None,
    )


def _parameter(message: Message, edition: int, known: dict[tuple[int, ...], Parameter]) -> Parameter:
    """Looking up a name is slow, so it is done once for each parameter."""
    number = message.whole("paramId")
    codes = () if number else tuple(map(message.whole, _PARAMETER_CODES[edition]))
    if (key := (edition, number, *codes)) not in known:
        texts = (message.text(text_key) for text_key in ("cfVarName", "shortName", "name", "units"))
        name, short_name, long_name, units = ("" if text in ("unknown", "~") else text for text in texts)
        name = name or short_name or "_".join(map(str, ("parameter", *(codes or [number]))))
        known[key] = Parameter(name, short_name, long_name, units)
    return known[key]


def _moment(day: int, time: int) -> datetime:
    return datetime(day // 10000, day // 100 % 100, day % 100, time // 100, time % 100)


def _interval(message: Message, started: datetime, edition: int, path: Path) -> tuple[datetime, datetime]:
    unit = message.whole("unitOfTimeRange" if edition == 1 else "indicatorOfUnitOfTimeRange", 1)
    unit_of_length = unit if edition == 1 else message.whole("indicatorOfUnitForTimeRange", unit)
    if unit not in _MONTHS and unit_of_length not in _MONTHS:
        step = timedelta(seconds=_SECONDS.get(message.whole("stepUnits", 1), 0))
        if not step:
            raise TablevalError(f"{path} counts its steps in a unit that is not read. Download months, days or hours.")
        return started + message.whole("startStep") * step, started + message.whole("endStep") * step
    # ecCodes would give every month 30 days.
    if edition == 1:
        kind, one, two = map(message.whole, ("timeRangeIndicator", "P1", "P2"))
        steps = (one * 256 + two,) * 2 if kind == _LONG_STEP else (one, two if 2 <= kind <= 5 else one)
        return _later(started, steps[0], unit), _later(started, steps[1], unit)
    first = _later(started, message.whole("forecastTime"), unit)
    return first, _later(first, message.whole("lengthOfTimeRange"), unit_of_length)


def _later(moment: datetime, steps: int, unit: int) -> datetime:
    if unit in _MONTHS:
        return month_start(month_count(moment) + steps * _MONTHS[unit])
    return moment + timedelta(seconds=steps * _SECONDS.get(unit, 0))


def _stated_month(message: Message, started: datetime, stream: str) -> datetime | None:
    if 10**5 < (month := message.whole("verifyingMonth")) < 10**6:
        return datetime(month // 100, month % 100, 1)
    # A mean of short forecasts is dated by the first of them, which may begin on the evening before the month.
    next_day = started + timedelta(days=1)
    if stream not in (*_MEANS_OF_DAYS, *_MEANS_OF_AN_HOUR):
        if message.whole("timeRangeIndicator") < _FIRST_MEAN_OF_PRODUCTS or next_day.day > 2:
            return None
        count = message.whole("numberIncludedInAverage")
        if not count or count % monthrange(next_day.year, next_day.month)[1]:
            return None
    return month_start(month_count(next_day))


class _Siblings:
    """The members of one forecast, whose headers differ only in their number and in the scale of their values.

    ecCodes takes most of a millisecond for a header, and a hindcast has thousands. In the first edition, those two
    things can be taken from their bytes. That is done only after they have given what ecCodes gave for another member.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._layout: tuple[int, int] | None = None  # the length of the latest header, and where its number is
        self._seen: dict[tuple[int, bytes], tuple[int, float]] = {}

    def remember(self, field: int, message: Message, extents: Extents, packing: Packing | None) -> None:
        # The number 0 would not show whether it has one byte or two.
        if not (packing and message.whole("edition") == 1 and (number := message.whole("number"))):
            return
        self._layout = packing.start - extents[0][0], message.offset("number")
        scale = 10.0 ** -message.whole("decimalScaleFactor")
        shared, stored_number, head = self._split(extents, *self._layout)
        if stored_number == number and _packing(head, extents, scale) == packing:
            self._seen[shared] = field, scale

    def find(self, extents: Extents) -> tuple[int, int, Packing] | None:
        """The earlier field with the same header, and this one's own number and packing."""
        if self._layout is None or extents[0][1] < self._layout[0]:
            return None
        shared, number, head = self._split(extents, *self._layout)
        if (seen := self._seen.get(shared)) is None:
            return None
        return seen[0], number, _packing(head, extents, seen[1])

    def _split(self, extents: Extents, length: int, at: int) -> tuple[tuple[int, bytes], int, bytes]:
        head = read_exactly(self._file, extents[0][0], length)
        shared = head[:at] + head[at + 2 : _SCALE.start] + head[_SCALE.stop :]
        return (at, shared), int.from_bytes(head[at : at + 2]), head


def _packing(head: bytes, extents: Extents, scale: float) -> Packing:
    """Both numbers have a sign bit, and the reference is in IBM's floating point."""
    scales = head[_SCALE]
    power = (int.from_bytes(scales[:2]) & 0x7FFF) * (-1 if scales[0] & 0x80 else 1)
    reference = int.from_bytes(scales[3:]) * 16.0 ** ((scales[2] & 0x7F) - 70) * (-1 if scales[2] & 0x80 else 1)
    return Packing(extents[0][0] + len(head), head[-1], reference * scale, 2.0**power * scale)
