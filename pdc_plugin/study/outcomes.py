"""What a detector made of one trial."""

from dataclasses import dataclass

SURE = 0.9  # the probability from which an operator acts on a name


@dataclass(frozen=True)
class DayOutcome:
    """A line is a pair of buses here, with its parallel circuits together, and an alarm is judged 1 s after it came."""

    run: int
    kind: str
    place: str  # the line that opened, or the bus
    noticed: bool  # as a disturbance or an outage
    named: str  # the alarm's best line; empty if there was none
    probability: float | None
    rank: int | None  # of the true line among that alarm's candidates, from 1
    delay_s: float | None  # from the opening to the alarm
    false_alarms: int  # beyond one for each real outage
    kv: float | None = None  # None, as is the flow, where no line opened
    flow_mw: float | None = None
    metered: bool = False
    sure_wrong: int = 0  # alarms that at any time gave a wrong line 0.9 or more
    false_claims: tuple[float, ...] = ()  # the probability of each false alarm's best line
    lines_out: int = 0  # for maintenance, unknown to the detector's model
    found_open: tuple[str, ...] = ()  # those of them that were reported `open_in_field`
    found_wrong: tuple[str, ...] = ()  # closed lines that were
    day: int | None = None  # its seed

    @property
    def is_outage(self) -> bool:
        return self.kv is not None

    @property
    def claims(self) -> list[tuple[float, bool]]:
        """The probability of each alarm's best line, and whether that was right."""
        own = [] if self.probability is None else [(self.probability, self.rank == 1)]
        return own + [(probability, False) for probability in self.false_claims]
