"""What files and tables say about time, as evidence for `tableval.model.periods`.

`arrays` reads the coordinates of a dataset, `tables` and `labels` the columns of a table, and `files` the names of
files. The other modules serve those.
"""
