"""Rows of the tables of buses, generators and branches."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from detector.arrays import Ints
from detector.grid.model import Branches, Buses, Generators

Table = TypeVar("Table", Buses, Generators, Branches)


def rows(table: Table, index: Ints) -> Table:
    columns: dict[str, Any] = {field.name: getattr(table, field.name) for field in fields(table)}
    for name, column in columns.items():
        columns[name] = tuple(map(column.__getitem__, index.tolist())) if isinstance(column, tuple) else column[index]
    return type(table)(**columns)


def joined(first: Table, second: Table) -> Table:
    columns: dict[str, Any] = {}
    for field in fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        columns[field.name] = one + other if isinstance(one, tuple) else np.concatenate([one, other])
    return type(first)(**columns)
