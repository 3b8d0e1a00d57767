"""The periods of a table in any format: what its starts imply, and what its years leave open."""
