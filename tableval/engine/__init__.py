"""The one pass that turns a table into sums by group, from which every score and table is finished."""
