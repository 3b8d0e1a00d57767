"""The paired cases that a report is made of, and what kind of forecasts they hold."""
