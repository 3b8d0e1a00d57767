"""Grids, shapes and boundaries."""
