"""Coordinates, grids and boundaries."""
