"""An account that is stepped a few bars at a time, as its prices come in."""
