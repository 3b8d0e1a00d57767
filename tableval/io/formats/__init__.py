"""A module or folder for each file format. Each declares its `FORMAT`, as `io/registry.py` describes."""
