"""The text format of IRI's Climate Predictability Tool."""
