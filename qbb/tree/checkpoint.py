"""The checkpoint file, and when it is written. docs/long-runs.md has its format."""

import contextlib
import errno
import functools
import json
import os
import re
import shutil
import sys
import tempfile
import time
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qbb.formats.output import chunks_of, close_quietly, folder_for, replacing, require_writable
from qbb.formats.text import printable, reason
from qbb.model.errors import InputError
from qbb.model.options import Options
from qbb.model.problem import Problem, fingerprint
from qbb.model.result import Progress

VERSION = 1
_HEADER = "qbb-checkpoint.json"
_SOONEST, _LATEST = 1.0, 60.0  # seconds between two saves, which grow ...
_SPACING = 0.25  # ... as this share of the run so far
_PATIENCE = 20.0  # but never fewer than this many times what a save took
_DIRECTORY_ENTRY = b"PK\x01\x02"


@dataclass
class SavedSearch:
    """One search, as plain numbers. `steps` gives those of its proof, if it records one."""

    metadata: dict[str, Any]
    arrays: dict[str, Any] = field(default_factory=dict)
    steps: Callable[[], Iterable[bytes]] = tuple
    reusable: bool = True  # what it dropped under its gap may stay dropped

    def under(self, prefix: str) -> dict[str, Any]:
        start = f"{prefix}."
        return {k.removeprefix(start): v for k, v in self.arrays.items() if k.startswith(start)}


def prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


class CheckpointFile:
    """Holds the state of each search of a run, by a key that stands for what it searches."""

    def __init__(self, path: str, problem: Problem, options: Options) -> None:
        self._path, self._verbose, self._states = path, options.verbose, dict[str, SavedSearch]()
        self._gaps = [float(options.gap), float(options.abs_gap)]
        self._header = {
            "format_version": VERSION,
            "problem": fingerprint(problem),
            "shape": list(problem.A.shape),
            "reformulation": options.reformulation,
            "proof": options.proof is not None,
        }
        self.earlier_nodes = self._nodes = 0
        require_writable(path)
        if folder_for(path) is None:
            raise InputError(f"{printable(path)}: a checkpoint must be a plain file")
        if os.path.exists(path) and os.path.getsize(path):
            self._load()
        self.resumes = bool(self._states)
        _remove_drafts(os.path.realpath(path))
        self._started = time.monotonic()
        self._due = self._started + _SOONEST

    def listen(self, now: Progress) -> None:
        self._nodes = now.nodes

    def take(self, key: str) -> SavedSearch | None:
        return self._states.pop(key, None)

    def peek(self, key: str) -> SavedSearch | None:
        return self._states.get(key)

    def put(self, key: str, state: SavedSearch) -> None:
        """The search has ended. If it is taken up again in this run, that is for a narrower gap."""
        state.metadata["gaps"], state.reusable = self._gaps, False
        self._states[key] = state

    def offer(self, key: str, snapshot: Callable[[], SavedSearch]) -> None:
        """Save if it is time. A save that fails leaves the last one, and the search goes on."""
        if (now := time.monotonic()) < self._due:
            return
        self.put(key, snapshot())
        try:
            self.save(self._nodes)
        except InputError as error:
            if self._verbose:
                print(f"qbb: warning: {error}", file=sys.stderr)
        finally:
            del self._states[key]  # it points into memory that the search will move
        spacing = min(max(_SPACING * (now - self._started), _SOONEST), _LATEST)
        self._due = time.monotonic() + max(spacing, _PATIENCE * (time.monotonic() - now))

    def save(self, nodes: int) -> None:
        """`nodes` are those of this run."""
        searches = {key: state.metadata for key, state in self._states.items()}
        header = self._header | {"nodes": self.earlier_nodes + nodes, "searches": searches}
        with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            for key, state in self._states.items():
                for name, array in state.arrays.items():
                    with archive.open(f"{key}/{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
                with archive.open(f"{key}/steps", "w", force_zip64=True) as member:
                    for chunk in state.steps():
                        member.write(chunk)
            header["checksum"] = _checksum(header, archive)
            archive.writestr(_HEADER, json.dumps(header))

    def _load(self) -> None:
        try:
            with zipfile.ZipFile(self._path) as archive:
                header = json.loads(archive.read(_HEADER))
                self._require_same(header)
                _require_intact(header, archive)
                self.earlier_nodes = int(header["nodes"])
                for key, metadata in header["searches"].items():
                    self._states[key] = self._read(archive, key, metadata)
        except InputError as error:
            raise InputError(f"{printable(self._path)}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # zipfile and NumPy have a dozen ways to say that it is damaged
            cause = "this is not a qbb checkpoint, or it is damaged; it is left as it is"
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                cause = f"cannot read it: {reason(error)}"
            raise InputError(f"{printable(self._path)}: {cause}") from None
        if self._verbose:
            print(
                f"resuming from {printable(self._path)}, after {self.earlier_nodes:,} nodes",
                file=sys.stderr,
            )

    def _require_same(self, header: Any) -> None:
        if (version := header["format_version"]) != VERSION:
            raise InputError(
                f"the checkpoint's format version is {version!r}, and qbb reads {VERSION}"
            )
        if header["problem"] != self._header["problem"]:
            rows, variables = map(int, header["shape"])
            raise InputError(
                f"this is the checkpoint of another problem, with {variables:,} variables and "
                f"{rows:,} rows; name another file, or delete it"
            )
        if header["reformulation"] != self._header["reformulation"]:
            raise InputError(
                f"its run had the reformulation {header['reformulation']!r}; give that again"
            )
        if header["proof"] != self._header["proof"]:
            how = (
                "a proof, so give one again" if header["proof"] else "no proof, so none can follow"
            )
            raise InputError(f"its run recorded {how}")

    def _read(self, archive: zipfile.ZipFile, key: str, metadata: Any) -> SavedSearch:
        narrower = any(now < then for now, then in zip(self._gaps, metadata["gaps"], strict=True))
        steps = tempfile.SpooledTemporaryFile(2**24, dir=folder_for(self._path))  # noqa: SIM115
        state = SavedSearch(metadata, {}, functools.partial(chunks_of, steps), not narrower)
        weakref.finalize(state, close_quietly, steps)
        with archive.open(f"{key}/steps") as member:
            shutil.copyfileobj(member, steps)
        for name in archive.namelist():
            if name.startswith(f"{key}/") and name.endswith(".npy"):
                with archive.open(name) as member:
                    state.arrays[name[len(key) + 1 : -4]] = np.lib.format.read_array(member)
        return state


def _checksum(header: dict[str, Any], archive: zipfile.ZipFile) -> int:
    """Ties the members to the header. The zip format only checks each on its own."""
    members = sorted((m.filename, m.CRC) for m in archive.infolist() if m.filename != _HEADER)
    return zlib.crc32(json.dumps([header["nodes"], header["searches"], members]).encode())


def _require_intact(header: dict[str, Any], archive: zipfile.ZipFile) -> None:
    """Before any array is read, since a damaged one could claim any type and size."""
    if "checksum" in header:
        complete = header["checksum"] == _checksum(header, archive)
    else:  # a damaged length makes one entry of the directory swallow the next
        complete = not any(_DIRECTORY_ENTRY in m.extra + m.comment for m in archive.infolist())
    if not complete or archive.testzip() is not None:
        raise zipfile.BadZipFile


def _remove_drafts(path: str) -> None:
    """Those that a killed run left."""
    import psutil

    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        for entry in os.listdir(folder):
            draft = re.fullmatch(re.escape(name) + r"\.(\d{1,9})\.part", entry)
            if draft and not psutil.pid_exists(int(draft[1])):
                os.remove(os.path.join(folder, entry))
