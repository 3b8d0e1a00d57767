"""What everything needs: errors, events, progress and checks of arguments."""
