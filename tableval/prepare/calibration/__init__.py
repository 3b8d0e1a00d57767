"""Correcting forecasts with their own hindcast, and averaging systems."""
