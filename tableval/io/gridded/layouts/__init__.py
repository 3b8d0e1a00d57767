"""Datasets that are laid out in a special way, rewritten as plain ones before they are labelled."""
