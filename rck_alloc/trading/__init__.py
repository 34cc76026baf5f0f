"""From the engine's weights to advice for a real account: orders in shares, and why."""
