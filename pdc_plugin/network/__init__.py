"""What sources, sinks and the device share: addresses, TLS, and the waits between attempts."""
