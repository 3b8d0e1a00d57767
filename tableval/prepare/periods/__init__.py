"""Short periods to longer ones: what `to_seasons` and `align` share."""
