"""The guard: its budget of breaches, and the exposure that the budget allows."""
