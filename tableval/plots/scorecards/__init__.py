"""Scores side by side, as points or as a coloured table."""
