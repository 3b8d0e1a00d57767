"""A module or folder for each file format."""
