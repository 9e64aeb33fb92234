"""The live process of the tool, which does all the work."""

import atexit
import io
import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Optional, cast

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError, RunError
from ._progress import Display, options

Columns = dict[str, NDArray[Any]]

BAD_INPUT = 2


class Message(NamedTuple):
    kind: str
    value: Any
    tables: dict[str, Columns]


def executable() -> Path:
    path = Path(os.environ.get("MULTIBAT_TOOL") or Path(__file__).parent / "tool" / "multibat")
    path = path.with_suffix(".exe") if sys.platform == "win32" else path
    if not path.is_file():
        raise RunError(f"{path} is missing. Install the wheel, or set MULTIBAT_TOOL to a build of the tool.")
    return path


def _read(stream: io.BufferedReader) -> Message:
    head = json.loads(stream.readline())
    body, offset = bytearray(head["bytes"]), 0
    if stream.readinto(body) != len(body):
        raise ValueError("the message is cut short")
    tables: dict[str, Columns] = {name: {} for name in head["tables"]}
    for table, columns in head["tables"].items():
        for name, kind, content in columns:
            if kind == "text":
                tables[table][name] = np.array(content, dtype=object)
            else:
                tables[table][name] = np.frombuffer(body, kind, content, offset)
                offset += tables[table][name].nbytes
    return Message(head["kind"], head["value"], tables)


class Tool:
    """A thread of its own reads the messages, so that Ctrl-C never tears one."""

    def __init__(self) -> None:
        # In a group of its own, the process gets no Ctrl-C, and so keeps its models. It ends with its input.
        self._process = subprocess.Popen(
            [str(executable()), "serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._input = cast(io.BufferedWriter, self._process.stdin)
        self._messages: "queue.SimpleQueue[Message]" = queue.SimpleQueue()
        self._owner = os.getpid()
        self._lock = threading.Lock()
        self.unwanted: list[str] = []
        threading.Thread(target=self._listen, daemon=True).start()
        atexit.register(self.close)

    @property
    def is_alive(self) -> bool:
        return self._owner == os.getpid() and self._process.poll() is None

    def ask(self, verb: str, **values: Any) -> Message:
        """The first Ctrl-C lets the tool store what it has, and a second ends it."""
        while self.unwanted and verb != "unload":
            self.ask("unload", id=self.unwanted.pop())
        line = json.dumps({"do": verb, "threads": options.threads, "verbose": options.verbose, **values})
        with self._lock:
            display = Display()
            try:
                self._send(line)
                reply = self._wait(display)
            except BaseException:
                self._cancel()
                raise
            finally:
                display.clear()
        if reply.kind == "error":
            raise (InputError if reply.value["code"] == BAD_INPUT else RunError)(reply.value["message"])
        return reply

    def close(self) -> None:
        if self.is_alive:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._input.close()
                self._process.wait(5)
            self._process.kill()

    def _send(self, line: str) -> None:
        # A process that has ended is reported by the listener.
        with suppress(OSError):
            self._input.write(line.encode() + b"\n")
            self._input.flush()

    def _cancel(self) -> None:
        try:
            self._send("cancel")
            while self._next().kind != "cancelled":
                if not self.is_alive:
                    return
        except BaseException:
            self._process.kill()
            self._process.wait()
            raise

    def _next(self) -> Message:
        # Windows notices Ctrl-C only between two waits.
        while True:
            with suppress(queue.Empty):
                return self._messages.get(timeout=0.2)

    def _wait(self, display: Display) -> Message:
        while True:
            message = self._next()
            if message.kind == "progress":
                display.progress(message.value["stage"], message.value["fraction"])
            elif message.kind == "note":
                display.note(message.value)
            else:
                return message

    def _listen(self) -> None:
        with cast(io.BufferedReader, self._process.stdout) as stream, suppress(ValueError, OSError):
            while True:
                self._messages.put(_read(stream))
        self._process.kill()
        text = (
            f"The tool's process ended with code {self._process.wait()}, perhaps for lack of memory. "
            "Repeat the call to continue from what was stored."
        )
        self._messages.put(Message("error", {"code": 1, "message": text}, {}))


_current: Optional[Tool] = None
_starting = threading.Lock()


def tool() -> Tool:
    """The live process, which is started when it is first needed, and again if it has ended."""
    global _current
    with _starting:
        if _current is None or not _current.is_alive:
            _current = Tool()
        return _current
