"""What a run leaves: its record, the figures of it, and the events in it."""
