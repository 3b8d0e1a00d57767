"""The diagrams, a module for each family."""
