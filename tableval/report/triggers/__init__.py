"""The page of triggers, for those who commit the money."""
