"""Results as pandas frames and NumPy arrays. The manual's page on outputs explains every column."""

import html
from functools import cached_property
from pathlib import Path
from typing import Any, Optional

import pandas as pd

from ._cases import Folder
from ._tool import Columns, tool


class Stored:
    """A result folder. A notebook shows its report."""

    def __init__(self, folder: Folder, summary: str) -> None:
        self._folder = folder
        self._summary = summary

    @property
    def folder(self) -> Path:
        """Without `out`, this is a temporary one, which is deleted with the result."""
        return self._folder.path

    @property
    def report(self) -> Path:
        """A page that opens offline."""
        return self.folder / "report.html"

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each note and warning, with its level, its code and the time from which it applies."""
        return self._table("diagnostics").astype({"run_id": "Int64"})

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str:
        page = html.escape(self.report.read_text(encoding="utf-8"))
        return f'<iframe srcdoc="{page}" sandbox="allow-scripts" style="width:100%;height:820px;border:0"></iframe>'

    def _table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(tool().ask("table", out=str(self.folder), name=name).tables[name])


class Result(Stored):
    """The runs of a case."""

    @classmethod
    def open(cls, folder: "str | Path") -> "Result":
        """Opens a folder that a run wrote."""
        result = cls(Folder(folder), f"Results in {folder}")
        result._summary += f": {len(result.runs)} runs"
        return result

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, with its swept keys, its status and its onset."""
        return self._table("runs")

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """A row for each time step of each run."""
        return self._table("timeseries")

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """A row for each slice of the cell, at the end of each protocol step and at each time of fields."""
        return self._table("profiles")

    @cached_property
    def deposits(self) -> pd.DataFrame:
        """A row for each voxel with plated lithium, dead lithium or SEI, at the same times."""
        return self._table("deposits")

    @cached_property
    def cycles(self) -> pd.DataFrame:
        """A row for each cycle."""
        return self._table("cycles")

    @cached_property
    def snapshots(self) -> pd.DataFrame:
        """A row for each stored set of fields."""
        return self._table("snapshots")

    def fields(self, run: Optional[int] = None, time_s: Optional[float] = None) -> Columns:
        """Arrays with the axes z, y, x; by default the last ones of the first run that has any."""
        reply = tool().ask(
            "fields",
            out=str(self.folder),
            run=None if run is None else int(run),
            time=None if time_s is None else float(time_s),
        )
        return {name: values.reshape(reply.value) for name, values in reply.tables["fields"].items()}


class Convergence(Result):
    """The runs of a case on finer grids and other seeds."""

    @cached_property
    def values(self) -> pd.DataFrame:
        """Each main result with its uncertainty."""
        return self._table("convergence").set_index("quantity")


class Search(Stored):
    @cached_property
    def evaluations(self) -> pd.DataFrame:
        """A row for each run of the search."""
        return self._table("evaluations")


class Fit(Search):
    """The values that bring a case nearest to its measurements."""

    def __init__(self, folder: Folder, reply: dict[str, Any]) -> None:
        super().__init__(folder, reply["summary"])
        #: The fitted case, which runs.
        self.case: Path = folder.path / "fitted.toml"
        #: The pairs of keys that the data cannot tell apart.
        self.confounded: list[tuple[str, str]] = [(first, second) for first, second in reply["confounded"]]

    @cached_property
    def values(self) -> pd.DataFrame:
        """By key: the value, and the ends of its 95 % interval."""
        return self._table("fit").set_index("key")

    @cached_property
    def measured(self) -> pd.DataFrame:
        """Each measured point beside the fitted model's."""
        return self._table("measured")


class Optimum(Search):
    """The best point of a search under bounds."""

    def __init__(self, folder: Folder, reply: dict[str, Any]) -> None:
        super().__init__(folder, reply["summary"])
        #: The best case, which runs.
        self.case: Path = folder.path / "best.toml"
        self.values: dict[str, float] = reply["values"]
        self.aim: float = float(reply["aim"])
        #: If no point keeps the bounds, this is the one that misses them least.
        self.is_feasible: bool = reply["is_feasible"]


class ReducedRun:
    """One run of a loaded reduced model. `run["onset_state_of_charge"]` reads its row without making a frame."""

    def __init__(self, tables: dict[str, Columns]) -> None:
        self._tables = tables

    def __getitem__(self, column: str) -> Any:
        return self._tables["runs"][column][0]

    def __repr__(self) -> str:
        return f"A reduced run of {self['steps']} steps: {self['warning'] or self['stop_reason']}"

    @cached_property
    def runs(self) -> pd.DataFrame:
        return pd.DataFrame(self._tables["runs"])

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        return pd.DataFrame(self._tables["timeseries"])

    @cached_property
    def profiles(self) -> pd.DataFrame:
        return pd.DataFrame(self._tables["profiles"])

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return pd.DataFrame(self._tables["diagnostics"]).astype({"run_id": "Int64"})
