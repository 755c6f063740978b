"""The equations of the deck and its traffic together: how forces, masses and vehicles act on it."""
