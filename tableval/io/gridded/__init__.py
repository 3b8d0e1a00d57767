"""What the formats with labelled arrays share."""
