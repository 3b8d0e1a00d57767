"""The columns that a block derives, and the years that they are made from."""
