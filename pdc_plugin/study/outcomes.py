"""What a detector made of one trial."""

from dataclasses import dataclass

SURE = 0.9  # the probability from which an operator acts on a name


@dataclass(frozen=True)
class DayOutcome:
    """A branch is a pair of buses here, with its parallel circuits. An alarm is judged 1 s after it came."""

    run: int
    kind: str
    place: str  # the branches that opened, or the bus
    noticed: bool  # as a disturbance or an outage
    named: str  # the branches of the alarm's best candidate; empty if there was none
    probability: float | None
    rank: int | None  # of that alarm's first right candidate, from 1
    delay_s: float | None  # from the opening to the alarm
    false_alarms: int  # those for no real outage
    kv: float | None = None  # None, as is the flow, where no line opened
    flow_mw: float | None = None
    metered: bool = False
    sure_wrong: int = 0  # alarms that at any time gave a wrong line 0.9 or more
    false_claims: tuple[float, ...] = ()  # the probability of each false alarm's best line
    lines_out: int = 0  # for maintenance, unknown to the detector's model
    found_open: tuple[str, ...] = ()  # those of them that were reported `open_in_field`
    found_wrong: tuple[str, ...] = ()  # closed lines that were
    day: int | None = None  # its seed
    whole: bool = False  # the best candidate names every branch that opened, and none that stayed live
    too_much: int = 0  # alarms that at any time gave 0.9 or more to a right candidate that also names a live branch
    split: int = 0  # further alarms for equipment that has one
    cleared: bool | None = None  # its alarm cleared; None unless it was named first and all of it came back
    typed: bool | None = None  # its fault's phases were told; None with no fault, or one on a feeder
    placed: bool | None = None  # at its bus, or within a tenth of its branch; None with no fault
    wrongly_placed: bool = False  # on another branch or bus, at 0.9 or more
    place_error: float | None = None  # as a fraction of the branch, if it was put on the right one
    in_range: bool | None = None  # and whether `fraction_range` then held it
    poles_right: bool | None = None  # it was named first with its open poles and no others; None if all three opened
    poles_wrong: bool = False  # its alarm named poles that were never open alone

    @property
    def is_outage(self) -> bool:
        return self.kv is not None

    @property
    def claims(self) -> list[tuple[float, bool]]:
        """The probability of each alarm's best line, and whether that was right."""
        own = [] if self.probability is None else [(self.probability, self.rank == 1)]
        return own + [(probability, False) for probability in self.false_claims]
