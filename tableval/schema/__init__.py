"""What a column means: roles and their names, periods, probabilities and missing codes."""
