"""Stakes on a card: independent events, each with outcomes of which at most one happens."""
