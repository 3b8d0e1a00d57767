"""Outlooks by zones: polygons that each carry three probabilities, or the code of a class that stands for them."""
