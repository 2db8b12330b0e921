"""The jobs behind `Detector`. The last five are functions of a run's `Parts`.

prepared    what is worked out once for a grid and its sensors
sightings   what a run keeps to be learned from
parts       what a run changes, wired together
frames      the path of each frame
decisions   what is done about each of the step test's decisions
upkeep      the periodic checks, and the work on the standing readings
orders      an operator's word
handover    saving, restoring, and taking over from another detector
"""
