"""Puts the frames of many sources, each with its own clock, delay and rate, on one time line."""
