"""What only the user can say: how each question is found, and how it is settled."""
