"""The signals of a crossing: how they follow from the modes, and how they are read between two steps."""
