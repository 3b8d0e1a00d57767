"""Columns, grouping, input checks and the engine that runs a score."""
