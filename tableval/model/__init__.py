"""The ideas that every route shares: columns, periods, units, the cube, the climate, categories and the job."""
