"""A line-outage monitor for IEEE C37.118 synchrophasor streams."""
