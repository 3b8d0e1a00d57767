"""The catalogues of the report's languages, and the messages that they translate."""
