"""Multibat tells how a 3D electrode microstructure behaves, and when and where lithium plates.

    result = multibat.run("case.toml", set={"cell.temperature_K": 283.15})
    result.runs.onset_state_of_charge

A case is a path or a dict with the same keys, in which an image may be a NumPy array with the axes z, y, x.
"""

from ._commands import analyze, converge, example, fit, generate, optimize, run
from ._errors import InputError, MultibatError, RunError
from ._progress import options
from ._reduced import ReducedModel, reduce
from ._results import Convergence, Fit, Optimum, ReducedRun, Result

__all__ = [
    "Convergence",
    "Fit",
    "InputError",
    "MultibatError",
    "Optimum",
    "ReducedModel",
    "ReducedRun",
    "Result",
    "RunError",
    "analyze",
    "converge",
    "example",
    "fit",
    "generate",
    "optimize",
    "options",
    "reduce",
    "run",
]
