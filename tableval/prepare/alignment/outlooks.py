"""The part of a forecast that is an outlook by zones, as one side of an alignment."""

from collections.abc import Sequence

from tableval.io.sources import Source
from tableval.model.cube import Cube
from tableval.prepare.alignment.variables import Opened, Variables, name_values
from tableval.prepare.areas.averaging import AveragedSource, refuse_categories
from tableval.prepare.areas.zones.probabilities import Classes
from tableval.prepare.areas.zones.reading import Zones, holds_zones, read_zones, refuse_classes
from tableval.schema.columns import TERCILES, Names


def split_zones(sources: Sequence[Source], f: Names, classes: Classes | None) -> tuple[Zones | None, list[Source]]:
    """The zones of all sources that have them, and the other sources."""
    zoned = [holds_zones(source.data) for source in sources]
    if not any(zoned):
        refuse_classes(classes)
        return None, list(sources)
    if any(isinstance(source, AveragedSource) for source in sources):
        refuse_categories(TERCILES)
    outlooks = [read_zones(own.data, f, classes) for own, is_zoned in zip(sources, zoned, strict=True) if is_zoned]  # type: ignore[arg-type]
    return Zones.joined(outlooks), [own for own, is_zoned in zip(sources, zoned, strict=True) if not is_zoned]


def observed_for(zones: Zones, record: Opened, o: str | None) -> tuple[Cube, Variables]:
    """The observations, read as for any forecast of terciles."""
    _, observed, variables = name_values(zones.table.select(TERCILES).head(1), record, None, o, None, {})
    return observed, variables
