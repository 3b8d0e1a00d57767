"""What files and tables say about time, as evidence for `tableval.model.periods`."""
