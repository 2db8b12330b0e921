"""What an unattended monitor runs beside detection: journal, sinks, health, status stream and watchdog."""
