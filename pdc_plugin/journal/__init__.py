"""The SQLite journal of events, and the frames that are kept with each alarm."""
