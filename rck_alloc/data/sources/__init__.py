"""Where prices come from, apart from the user's own files."""
