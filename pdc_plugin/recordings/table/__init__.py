"""CSV exports of phasors, wide or long."""
