"""How far wealth falls, on real and simulated paths, and whether that keeps the promise."""
