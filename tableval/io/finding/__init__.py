"""From a path to the files that it stands for: folders, patterns, archives, and the dates in their names."""
