"""From a log of bets or trades to a record, and to the next stakes."""
