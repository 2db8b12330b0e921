"""Finds PMUs whose timestamps are out, from the frequency that all of a synchronous island share.

angle_rates   the last minute of each PMU's frequency
comparison    how well it fits a reference's at each shift in time
evidence      whether that shows a shift, a drift, or a clock that is right again; the breaks of one that is set
sorting       the reference, the shifts that are tried, and each PMU's own
echoes        one step that is seen at two times
island        the groups of an island, and which of them is followed
timestamps    all islands, and the event
guard         when a detector does all this
"""
