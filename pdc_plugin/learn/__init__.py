"""Learning from recordings, on the backtest's index, spans and workers.

`inputs` finds the files. `timelines` sorts them into time lines, with `overlaps` to tell a copy from another run.
`passes` gathers each pass's lessons and fits them, and `whole` does it all.
"""
