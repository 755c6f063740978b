"""Many crossings: grid, blocks, workers and checkpoints, gathered into a labelled dataset."""
