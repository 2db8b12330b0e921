"""Detection on recordings."""
