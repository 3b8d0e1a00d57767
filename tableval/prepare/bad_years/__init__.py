"""A list of bad years as the outcome of a trigger."""
