"""One self-contained HTML page for each event."""
