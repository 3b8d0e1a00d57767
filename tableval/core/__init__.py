"""What everything needs: errors, the log, sentences and their languages, grouping and threads."""
