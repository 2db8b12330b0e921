"""Monte Carlo studies on the simulator. Nothing here is on the live path."""
