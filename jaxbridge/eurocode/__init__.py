"""The dynamic check of EN 1991-2."""
