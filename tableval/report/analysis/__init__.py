"""The report's numbers and findings."""
