"""An archive as one time line, scored against an outage log.

`archive` finds when each file's frames are. `timeline` reads them in blocks of a minute. `span` detects on a stretch of
those, waking the detector only where the screen says so. `schedule` runs the spans side by side and joins them.
A `stage` is the spans that run with one learned state. Its `learning_plan` has them make `lessons`, with `labels`, and
`online` proposes the next state from those.
"""
