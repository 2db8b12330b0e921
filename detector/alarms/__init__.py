"""The life of events: from decisions, crossings and breakers to alarms that are raised, updated and cleared."""
