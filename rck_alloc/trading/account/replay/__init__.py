"""Lays the facts out by bar, and runs them through the driver."""
