"""The public functions that solve crossings, a file for each."""
