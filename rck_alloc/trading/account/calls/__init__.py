"""Checks what a user tells an account, and turns it into entries of the journal."""
