"""A study's tables, as CSV and as Markdown."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pdc_plugin.system.files import replacing
from pdc_plugin.text import formula_safe, safe


@dataclass(frozen=True)
class Table:
    name: str  # of its file
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]

    def markdown(self) -> str:
        lines = [self.headers, ["---"] * len(self.headers), *self.rows]
        return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)

    def write_csv(self, folder: Path) -> None:
        with replacing(folder / f"{self.name}.csv") as partial, partial.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(self.headers)
            table.writerows(
                [formula_safe(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows
            )


def write_report(folder: Path, title: str, introduction: str, tables: Sequence[Table], figures: Sequence[str]) -> Path:
    parts = [f"# {title}", introduction]
    for table in tables:
        table.write_csv(folder)
        parts += [f"## {table.title}", table.markdown()]
    parts += ["## Figures", *(f"![{Path(name).stem}]({name})" for name in figures)]
    with replacing(folder / "report.md") as partial:
        partial.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return folder / "report.md"


def _cell(value: object) -> str:
    return "" if value is None else safe(value).translate({ord(mark): f"\\{mark}" for mark in "\\|<[*_`"})
