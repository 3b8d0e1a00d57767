"""`python -m tableval`, for machines on which the command is not on the path."""

from tableval.cli import main

main()
