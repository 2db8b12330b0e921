"""What an operator or the EMS asks for, whichever way it comes: the page, the API, the `alarm` command or Python."""

from dataclasses import dataclass, field

from detector.events import ActionName, Event
from pdc_plugin.errors import InputError

MAX_NAME = 100  # characters
MAX_NOTE = 2000
MAX_SHELF_MINUTES = 30 * 24 * 60  # a shelving that is forgotten must end by itself
ORDER_WAIT_S = 10.0  # for a running monitor, which first finishes a decision that is under way


class UnknownEventError(InputError):
    """Nothing is known by that id."""


class NoAnswerError(InputError):
    """The monitor or its journal did not answer in time. Asking again may work."""


class NotKeptError(InputError):
    """The running monitor has carried out the order, but its journal has not taken it yet."""


@dataclass(frozen=True, eq=False)
class Receipt(Event):
    """The report of an action, as its giver gets it. `kept` is false if there is no journal: a restart forgets it."""

    kept: bool = False

    def __eq__(self, other: object) -> bool:
        """It is the same report that the callbacks get."""
        return isinstance(other, Event) and vars(self) == vars(other) | {"kept": self.kept}

    __hash__ = Event.__hash__


@dataclass(frozen=True)
class Accepted:
    """The measurements may still overrule a status. `kept` is false if there is no journal: a restart forgets it."""

    accepted: bool
    kept: bool


def check_naming(from_bus: object, to_bus: object, line: object) -> None:
    if [each is None for each in (from_bus, to_bus)] != [line is not None] * 2:
        raise InputError("give both from_bus and to_bus, or else line")


@dataclass(frozen=True)
class LineOrder:
    """A bus is a number or a name. `line` is as a person types it, in place of the buses."""

    from_bus: int | str | None
    to_bus: int | str | None
    circuit: str | None
    line: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_naming(self.from_bus, self.to_bus, self.line)
        if not isinstance(self.line, str | None):
            raise InputError(f"line must be text, not {self.line!r}")


@dataclass(frozen=True)
class BreakerOrder(LineOrder):
    closed: bool
    planned: bool


@dataclass(frozen=True)
class PlanOrder(LineOrder):
    start_s: float  # since 1970, by the frames' time
    until_s: float


@dataclass(frozen=True)
class Order:
    name: ActionName
    by: str
    id: str = ""  # of the event; a shelving has none yet
    note: str = ""
    line: str | None = None  # as a person types it: the one that did open, or the one to shelve
    pmu: str | None = None
    minutes: float | None = None

    def __post_init__(self) -> None:
        texts = {"by": self.by, "the id": self.id, "the note": self.note, "line": self.line, "pmu": self.pmu}
        for key, text in texts.items():
            if text is not None and not isinstance(text, str):
                raise InputError(f"{key} must be text, not {text!r}")
            if text and any("\ud800" <= letter <= "\udfff" for letter in text):
                raise InputError(f"{key} has bytes that are not text in this system's encoding")
        if not 0 < len(self.by.strip()) <= MAX_NAME:
            raise InputError(f"say who does this, in up to {MAX_NAME} characters")
        if len(self.note) > MAX_NOTE:
            raise InputError(f"a note may have {MAX_NOTE} characters, and this one has {len(self.note)}")
        if self.name == "note" and not self.note.strip():
            raise InputError("the note is empty")
        if self.name == "shelve":
            self._check_shelving()
        elif not self.id:
            raise InputError("give the id of the event, as `events --open` or the page shows it")
        elif self.pmu is not None or self.minutes is not None:
            raise InputError("a PMU and minutes go only with shelve")
        elif self.line is not None and self.name != "wrong":
            raise InputError("a line goes only with wrong or shelve")

    def _check_shelving(self) -> None:
        if (self.line is None) == (self.pmu is None) or self.id:
            raise InputError("shelve takes either a line or a PMU, and no id")
        if not isinstance(self.minutes, int | float) or not 0 < self.minutes <= MAX_SHELF_MINUTES:
            raise InputError(f"give the minutes for which to shelve it: up to {MAX_SHELF_MINUTES}, which is 30 days")


AnyOrder = Order | BreakerOrder | PlanOrder
