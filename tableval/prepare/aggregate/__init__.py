"""Short periods combined into longer ones.

`steps` gives each value its own step. The rules in `months` and `spans` then say which steps make up each longer
period, and `adding` adds them up.
"""
