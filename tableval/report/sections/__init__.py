"""The report's words and pictures."""
