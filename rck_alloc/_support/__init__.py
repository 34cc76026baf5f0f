"""Small helpers that know nothing of portfolios."""
