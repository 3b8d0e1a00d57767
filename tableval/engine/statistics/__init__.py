"""Grouped steps that several scores and tables share."""
