"""Plugins: from names and options to a strategy that the engine can run."""
