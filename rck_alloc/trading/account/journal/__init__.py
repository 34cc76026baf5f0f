"""The journal's entries, and all that they say when gathered."""
