"""What trading costs, and what bounds an order. All other code asks here, and copies nothing."""
