"""Reduced models that stay loaded in the tool's process."""

import shutil
import uuid
import warnings
import weakref
from pathlib import Path
from typing import Optional

from ._cases import Case, Folder, Overrides, PathLike, describe, overrides
from ._results import ReducedRun
from ._tool import Tool, tool


class ReducedModel:
    """A stored reduced model with the case that it was trained on."""

    def __init__(self, path: PathLike, case: Case, set: Overrides = None) -> None:
        self.path = Path(path).expanduser().absolute()
        self._scratch = Folder()
        self._case = describe(case, set, self._scratch)
        self._id = uuid.uuid4().hex
        self._holder: Optional[Tool] = None
        self._summary = ""
        self._loaded()

    def run(self, set: Overrides = None) -> ReducedRun:
        """One run with some keys changed. It writes no file, and warns if it should not be trusted."""
        run = ReducedRun(self._loaded().ask("answer", id=self._id, set=overrides(set, self._scratch)).tables)
        if run["warning"]:
            warnings.warn(run["warning"], RuntimeWarning, stacklevel=2)
        return run

    def save(self, path: PathLike) -> None:
        """Writes the model as one file, which the command line's `run --model` reads too."""
        shutil.copyfile(self.path, path)

    def __repr__(self) -> str:
        return self._summary

    def _loaded(self) -> Tool:
        current = tool()
        if current is not self._holder:
            self._summary = current.ask("load", id=self._id, model=str(self.path), **self._case).value
            self._holder = current
            weakref.finalize(self, current.unwanted.append, self._id)
        return current


def reduce(case: Case, out: Optional[PathLike] = None, set: Overrides = None) -> ReducedModel:
    """Trains the model that a case's `reduction` describes, stores it in the file `out`, and loads it."""
    scratch = Folder()
    path = Path(scratch.path / "model.npz" if out is None else out).expanduser().absolute()
    tool().ask("reduce", out=str(path), **describe(case, set, scratch))
    model = ReducedModel(path, case, set)
    if out is None:
        model.path = Path(shutil.move(str(path), model._scratch.path))
    return model
