"""The ideas that every route shares: periods, arrays, the climate and its categories."""
