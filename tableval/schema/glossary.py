"""What the arguments that most functions share mean. `core.docstrings.explained` shows these in each one's help."""

SHARED_ARGUMENTS = {
    "df": "A long table (polars, pandas or Arrow), or the path of a file that `read_table` reads. It is not changed.",
    "f": "The forecast column, or the probability columns from the lowest category up. Needed only where their "
    "names are not the usual ones.",
    "o": "The observed column. Needed only where its name is not a usual one.",
    "mem": "The column that numbers the ensemble members, where its name is not a usual one.",
    "by": "The result has a row for each distinct value of these columns. `[]` pools everything.",
    "pool": "The columns to average over. Without `by`, every other dimension then makes groups.",
    "weights": 'A column with the weight of each case, or `"area"` for the cosine of the latitude.',
    "dim_check": "Two rows for the same case are an error. `False` counts them both.",
}
