"""Method 2: the step test. docs/methods.md gives the equations."""
