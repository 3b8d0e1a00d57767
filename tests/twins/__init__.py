"""Literal, slow implementations of every score and table, written from the definitions and sharing no code with
tableval. `samples` makes the tables that they are compared on, and `compare` does the comparing."""
