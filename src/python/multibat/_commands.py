"""The tool's commands as functions. `out` names a folder that keeps the results, and that a repeated call continues.
`set` overrides keys of the case, as in {"cell.temperature_K": 283.15}."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Optional, Union

import numpy as np
from numpy.typing import NDArray

from ._cases import Case, Folder, Overrides, PathLike, describe, plain
from ._errors import InputError, RunError
from ._reduced import ReducedModel
from ._results import Convergence, Fit, Optimum, Result
from ._tool import tool

Labels = Union[int, str, Iterable[int]]


def _study(verb: str, case: Case, out: Optional[PathLike], values: Overrides, **more: Any) -> tuple[Folder, Any]:
    folder = Folder(out)
    return folder, tool().ask(verb, out=str(folder.path), **describe(case, values, folder), **more).value


def run(
    case: Case,
    out: Optional[PathLike] = None,
    set: Overrides = None,
    *,
    model: Union[ReducedModel, PathLike, None] = None,
) -> Result:
    """Does all that a case says, on a stored reduced model if one is given.

    It raises RunError if every run fails, and warns if some do. Their rows give the causes.
    """
    path = None if model is None else os.path.abspath(model.path if isinstance(model, ReducedModel) else model)
    folder, reply = _study("run", case, out, set, model=path)
    result = Result(folder, reply["summary"])
    if reply["failed"]:
        cause = result.runs.stop_reason[result.runs.status == "failed"].iloc[0]
        if not reply["done"]:
            raise RunError(f"The run failed: {cause}")
        warnings.warn(f"{reply['failed']} runs failed. The first: {cause}", RuntimeWarning, stacklevel=2)
    return result


def converge(case: Case, out: Optional[PathLike] = None, set: Overrides = None, *, seeds: int = 5) -> Convergence:
    """Repeats a case on finer grids and other seeds, and gives its results with their uncertainty."""
    folder, reply = _study("converge", case, out, set, seeds=int(seeds))
    return Convergence(folder, reply["summary"])


def fit(case: Case, out: Optional[PathLike] = None, set: Overrides = None) -> Fit:
    """Fits the keys of the case's `fit` table to its measurements."""
    return Fit(*_study("fit", case, out, set))


def optimize(case: Case, out: Optional[PathLike] = None, set: Overrides = None) -> Optimum:
    """Searches the keys of the case's `optimize` table."""
    return Optimum(*_study("optimize", case, out, set))


def generate(case: Case, set: Overrides = None) -> NDArray[np.uint8]:
    """The case's electrode with the axes z, y, x: 0 is pore, 1 active, 2 plated and 3 binder."""
    scratch = Folder()
    reply = tool().ask("generate", **describe(case, set, scratch))
    return reply.tables["image"]["phase"].reshape(reply.value)


def _labels(values: Labels) -> str:
    return ",".join(map(str, values)) if isinstance(values, Iterable) and not isinstance(values, str) else str(values)


def analyze(
    image: Union[NDArray[Any], PathLike],
    voxel_size_um: Union[float, Sequence[float], None] = None,
    *,
    pore: Labels = 0,
    binder: Optional[Labels] = None,
    through_axis: str = "z",
    periodic: bool = False,
) -> dict[str, Any]:
    """Measures an image. Values that are neither pore nor binder are active. Three voxel sizes are along x, y, z."""
    scratch = Folder()
    sizes = None if voxel_size_um is None else plain(np.atleast_1d(voxel_size_um), "voxel_size_um", scratch)
    if any(isinstance(size, (str, list, bool)) for size in sizes or []):
        raise InputError("voxel_size_um must be one number, or three along x, y and z.")
    reply = tool().ask(
        "analyze",
        image=os.path.abspath(image) if isinstance(image, (str, os.PathLike)) else scratch.store(np.asarray(image)),
        pore=_labels(pore),
        binder=None if binder is None else _labels(binder),
        voxel_size_um=sizes,
        through_axis=through_axis,
        periodic=bool(periodic),
    )
    return dict(reply.value)


def example(name: str = "quickstart", path: Optional[PathLike] = None) -> Path:
    """Writes a commented example case, by default to NAME.toml, and returns its path. A file that is there is kept."""
    target = Path(path or f"{name}.toml")
    text = tool().ask("example", name=name).value
    if not target.exists():
        target.write_text(text, encoding="utf-8")
    elif target.read_text(encoding="utf-8", errors="replace") != text:
        warnings.warn(f"{target} exists and differs from the example. It is left as it is.", stacklevel=2)
    return target
