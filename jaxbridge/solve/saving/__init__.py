"""What can be saved of a crossing: peaks, histories at given times, or statics."""
