"""Site files for simulated grids."""

from collections.abc import Sequence
from pathlib import Path


def write_site(folder: Path, model: Path, buses: Sequence[int], more: str = "") -> Path:
    """With the simulator's station names. `more` is added to the site file."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mapping.csv").write_text("station,channel,bus\n" + "".join(f"BUS {bus},V1,{bus}\n" for bus in buses))
    (folder / "site.toml").write_text(f'[grid]\nmodel = "{model.as_posix()}"\nmapping = "mapping.csv"\n{more}')
    return folder / "site.toml"


def source_table(port: int, name: str, idcode: int = 1) -> str:
    return f'[[source]]\nurl = "tcp://127.0.0.1:{port}"\nidcode = {idcode}\nname = "{name}"\n'
