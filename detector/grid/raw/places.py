"""Where the buses are: the names of areas, zones and owners, and the substations' coordinates."""

from contextlib import suppress

from detector.errors import ModelError
from detector.grid.raw.case import RawCase
from detector.grid.raw.records import Record, Records


def read_area(case: RawCase, record: Record) -> None:
    _name(case.area_names, record, 4)


def read_zone(case: RawCase, record: Record) -> None:
    _name(case.zone_names, record, 1)


def read_owner(case: RawCase, record: Record) -> None:
    _name(case.owner_names, record, 1)


def _name(names: dict[int, str], record: Record, at: int) -> None:
    """Detection needs none of this, so an odd record is no reason to refuse a model."""
    with suppress(ModelError):
        names[record.whole(0)] = record.text(at)


def read_substations(case: RawCase, records: Records) -> None:
    """Each has its latitude and longitude, and then its nodes, switching devices and terminals. 0, 0 is no place."""
    for station in records.section("substation"):
        place = complex(station.number(3), station.number(2))
        for node in records.section("substation node"):
            if place and (bus := case.buses.get(node.whole(2))):
                bus.location_deg = place
        for part in ("substation switching device", "substation terminal"):
            for _ in records.section(part):
                pass
