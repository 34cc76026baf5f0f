"""The folders that runs and accounts are saved in."""
