"""Acting on forecasts: warnings at a threshold, and what they are worth."""
