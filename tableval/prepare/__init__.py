"""From the tables that forecasters have to the one table that the scores take."""

from tableval.prepare.joining import combine
from tableval.prepare.regions import add_country, add_region, restrict_to_country

__all__ = ["add_country", "add_region", "combine", "restrict_to_country"]
