"""Turns a case and its overrides into what the tool reads."""

import hashlib
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Optional, Union

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

PathLike = Union[str, "os.PathLike[str]"]
Case = Union[PathLike, Mapping[str, Any]]
Overrides = Optional[Mapping[str, Any]]


class Folder:
    """The given folder, or else a temporary one that lasts as long as this object."""

    def __init__(self, path: Optional[PathLike] = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="multibat-") if path is None else path).expanduser().absolute()
        if path is None:
            weakref.finalize(self, _remove, self.path, os.getpid())

    def store(self, image: NDArray[Any]) -> str:
        """An image's name comes from its content, so that a repeated call continues its study."""
        if image.ndim != 3 or image.dtype.kind not in "biuf":
            raise InputError(
                f"An image needs numbers with the axes z, y, x, but has {image.dtype} in the shape {image.shape}."
            )
        image = np.ascontiguousarray(image, np.uint8 if image.dtype.kind == "b" else None)
        digest = hashlib.sha256(f"{image.dtype} {image.shape}".encode())
        digest.update(image.tobytes())
        path = self.path / "inputs" / f"image-{digest.hexdigest()[:16]}.npy"
        try:
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with open(path.with_suffix(".unfinished"), "wb") as file:
                    np.save(file, image)
                path.with_suffix(".unfinished").replace(path)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from None
        return str(path)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


def plain(value: Any, key: str, folder: Folder) -> Any:
    """A value as JSON holds it. Images go into the folder."""
    if isinstance(value, np.ndarray) and key.lower().endswith("image"):
        return folder.store(value)
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)
    if isinstance(value, Mapping):
        return {str(name): plain(item, f"{key}.{name}".lstrip("."), folder) for name, item in value.items()}
    if isinstance(value, (str, int)) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [plain(item, key, folder) for item in value]
    raise InputError(f"{key} cannot be {value!r}. Give a finite number, a boolean, a text, or a list or dict of these.")


def overrides(values: Overrides, folder: Folder) -> Any:
    if values is not None and not isinstance(values, Mapping):
        raise InputError('set must be a dict of keys and values, as in {"cell.temperature_K": 283.15}.')
    return plain(values or {}, "", folder)


def describe(case: Case, values: Overrides, folder: Folder) -> dict[str, Any]:
    """The part of a request that gives a case. A dict's paths are relative to the current folder."""
    if not isinstance(case, (Mapping, str, os.PathLike)):
        raise InputError(f"A case is a path or a dict, not {type(case).__name__}.")
    given = plain(case, "", folder) if isinstance(case, Mapping) else os.path.abspath(os.path.expanduser(case))
    return {"case": given, "folder": os.getcwd(), "set": overrides(values, folder)}
