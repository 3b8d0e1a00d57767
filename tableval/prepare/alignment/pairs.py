"""Which observation belongs to each forecast, from the places and the layers alone."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.model.columns import SPACE
from tableval.model.cube import Cube, batches, members_of, read_slots
from tableval.model.keys import KeyedTable, present, without
from tableval.model.remembering import remembered
from tableval.prepare.alignment.places import sharpen_positions
from tableval.prepare.matching import match_rows, shared_roles

_SAMPLE_VALUES = 2**21
_SAMPLES_TRIED = 4


@dataclass(frozen=True)
class Pairs:
    """A case here is a period and system, which has a value or an ensemble at each place."""

    forecast: Cube
    observed: Cube
    cases: KeyedTable
    members: np.ndarray  # the forecast's layers, a row for each case
    partner_layer: np.ndarray  # the observed layer of each case, or -1
    partner_place: np.ndarray  # the observed place of each forecast place, or -1
    keeps_unobserved: bool = False  # whether cases stay that have no observation yet

    @classmethod
    def of(cls, forecast: Cube, observed: Cube) -> "Pairs":
        roles = shared_roles(forecast.names, observed.names)
        in_space, in_time = [role for role in roles if role in SPACE], [role for role in roles if role not in SPACE]
        place = _positions(match_rows(forecast.places, observed.places, in_space))
        forecast = sharpen_positions(forecast, observed.places, place)
        used = np.unique(place[place >= 0])
        dated = observed.layers.keys.drop_nulls(in_time)["row"].to_numpy() if in_time else observed.every_layer
        observed = observed.take(dated if len(dated) else None, used)
        observed = observed.without_repeats("The join would multiply rows: the observed table")
        case, first = forecast.cases()
        layers = forecast.layers.take(first)
        names = {role: name for role, name in layers.names.items() if role != "member"}
        labels = without(layers.frame, [layers.names[role] for role in present(layers.keys, ["member"])])
        cases = KeyedTable(labels, names, layers.keys.drop("member", strict=False), layers.periods)
        layer = _positions(match_rows(cases, observed.layers, in_time))
        place = np.where(place >= 0, np.searchsorted(used, place), -1)
        observed = remembered(observed, np.unique(layer[layer >= 0]))
        return cls(forecast, observed, cases, members_of(case, len(first)), layer, place)

    def read_forecast(self, name: str, cases: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Cases by members by places."""
        return read_slots(self.forecast.variables[name].read, self.members[cases], places)

    def read_observed(self, name: str, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Observed layers by the forecast's places. A layer that many cases share is read once."""
        distinct, at = np.unique(layers, return_inverse=True)
        return read_slots(self.observed.variables[name].read, distinct, self.partner_place[places])[at]

    def sample(self, forecast: str, observed: str) -> tuple[np.ndarray, np.ndarray]:
        """Some forecasts (the first member's) and their observations, where both have a value."""
        cases, places = np.flatnonzero(self.partner_layer >= 0), np.flatnonzero(self.partner_place >= 0)
        # Neighbours in the file are the cheapest to read, and the two sides are compared on the same cases.
        runs = list(batches(cases, len(places) * self.members.shape[1], _SAMPLE_VALUES))
        for run in runs[:: -(-len(runs) // _SAMPLES_TRIED)]:
            ours = read_slots(self.forecast.variables[forecast].read, self.members[run, 0], places)
            theirs = self.read_observed(observed, self.partner_layer[run], places)
            if (both := ~np.isnan(ours + theirs)).any():
                break
        return ours[both].astype(np.float64), theirs[both].astype(np.float64)


def _positions(partner: pl.Series) -> np.ndarray:
    return partner.cast(pl.Int64).fill_null(-1).to_numpy()
