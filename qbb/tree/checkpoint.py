"""The checkpoint file, and when it is written. docs/long-runs.md has its format."""

import errno
import json
import os
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qbb.files.output import folder_for, remove_drafts, replacing, require_writable
from qbb.files.text import printable, reason
from qbb.local_search.schedule import AnnealingProgress
from qbb.model.arrays import Floats
from qbb.model.errors import InputError, OutputError
from qbb.model.options import Options
from qbb.model.problem import Problem, fingerprint
from qbb.proof.spill import SpillBuffer
from qbb.tree.tasks import NodeBatch
from qbb.tree.upgrade import Header, upgrade_header, upgrade_search

VERSIONS = (1, 2, 3, 4)  # the last is written
_HEADER = "qbb-checkpoint.json"
_INCUMBENT = "incumbent.npy"
_SOONEST = 1.0  # seconds between two saves, which grow ...
_SPACING = 0.25  # ... as this share of the run so far ...
_LATEST = 60.0  # ... up to this many,
_PATIENCE = 20.0  # but never fewer than this many times what a save took
_DIRECTORY_ENTRY = b"PK\x01\x02"


@dataclass
class SavedSearch:
    """One search, as plain numbers. `steps` gives those of its proof, if it records one."""

    metadata: Header
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    steps: Callable[[], Iterable[bytes]] = tuple
    reusable: bool = True  # what it pruned under its gap may stay pruned

    @property
    def has_tree(self) -> bool:
        return self.metadata["name"] is not None

    def add_batches(self, batches: list[NodeBatch]) -> None:
        self.metadata["parcels"] = len(batches)
        for k, batch in enumerate(batches):
            self.arrays |= prefixed(f"parcel{k}", batch)

    def take_batches(self) -> list[NodeBatch]:
        """Return the open nodes and forget them, so that each is freed once a tree has it."""
        batches: list[NodeBatch] = [{} for _ in range(self.metadata["parcels"])]
        for name in [name for name in self.arrays if name.startswith("parcel")]:
            number, _, part = name.removeprefix("parcel").partition(".")
            batches[int(number)][part] = self.arrays.pop(name)
        return batches

    def under(self, prefix: str) -> dict[str, Any]:
        start = f"{prefix}."
        return {k.removeprefix(start): v for k, v in self.arrays.items() if k.startswith(start)}


def prefixed(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


class SavedRun(NamedTuple):
    """What a checkpoint keeps of the run as a whole."""

    nodes: int
    incumbent: Floats | None  # in the user's variables
    annealing: AnnealingProgress


class RunningSearch(NamedTuple):
    key: str
    snapshot: Callable[[], SavedSearch]


class CheckpointFile:
    """Holds each search of a run, by a key that stands for the presolved problem that it searches.

    Another start or another version of qbb may presolve differently, and then no key matches. So
    the incumbent is also kept in the user's variables, and the run counts as resumed only once a
    search has claimed a saved tree.
    """

    def __init__(
        self, path: str, problem: Problem, options: Options, own_bound: bool = False
    ) -> None:
        """With `own_bound`, the user's function prunes nodes, and only such a run trusts them."""
        self._path = path
        self._verbose = options.verbose
        self._states: dict[str, SavedSearch] = {}
        self._gaps = [float(options.gap), float(options.abs_gap)]
        self._header = {
            "format_version": VERSIONS[-1],
            "problem": fingerprint(problem),
            "shape": list(problem.A.shape),
            "reformulation": options.reformulation,
            "proof": options.proof is not None,
            "solutions": options.solutions,
            "up_to_symmetry": bool(options.up_to_symmetry),
            "own_bound": own_bound,
        }
        self.saved = SavedRun(0, None, AnnealingProgress())  # as the file had it
        self.skipped: frozenset[str] = frozenset()  # the stages that its trees were made without
        self.earlier_nodes = 0  # those of the file, once a search has claimed its tree
        require_writable(path)
        if folder_for(path) is None:
            raise InputError(f"{printable(path)}: a checkpoint must be a plain file")
        if os.path.exists(path) and os.path.getsize(path):
            self._load()
        self._stored_nodes = self.saved.nodes
        self.resumes = bool(self._states)
        self._points = [one.arrays["x"] for one in self._states.values() if "x" in one.arrays]
        self._unclaimed = {key for key, one in self._states.items() if one.has_tree}
        remove_drafts(path)
        self._started = time.monotonic()
        self._due = self._started + _SOONEST

    @property
    def has_unclaimed_trees(self) -> bool:
        return bool(self._unclaimed)

    def claim(self, key: str) -> None:
        """Count the run as resumed if the file has a tree for this search."""
        if key in self._unclaimed:
            self._unclaimed = set()
            self.earlier_nodes = self._stored_nodes
            self._say(f"resuming from {printable(self._path)}, after {self.earlier_nodes:,} nodes")

    def start_afresh_unless_claimed(self) -> None:
        """Give up the file's count of nodes if a tree starts before any search has claimed one."""
        if self._unclaimed:
            self._unclaimed = set()
            self._stored_nodes = 0
            self._say(
                f"qbb: warning: the tree in {printable(self._path)} is of a problem that was "
                "presolved differently, so the search starts again"
            )

    def stray_point(self, size: int) -> Floats | None:
        """Return some search's point with so many variables, for a file without an incumbent."""
        if self.saved.incumbent is not None:
            return None
        return next((x for x in self._points if x.size == size), None)

    def remove(self, key: str) -> None:
        del self._states[key]

    def forget_searches(self) -> None:
        """Keep nothing but the incumbent, since the bounds cannot be trusted."""
        self._states.clear()

    def trees(self) -> dict[str, str]:
        """Return the name of each saved tree's reformulation, by its key."""
        return {key: one.metadata["name"] for key, one in self._states.items() if one.has_tree}

    def peek(self, key: str) -> SavedSearch | None:
        return self._states.get(key)

    def put(self, key: str, state: SavedSearch) -> None:
        """Keep a search that has ended. This run takes it up again only for a narrower gap."""
        state.metadata["gaps"] = self._gaps
        state.reusable = False
        self._states[key] = state

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save_along_the_way(self, run: SavedRun, running: RunningSearch | None) -> None:
        """Save, and set the time of the next save. One that fails leaves the last in place."""
        now = time.monotonic()
        if running is not None:
            self.put(running.key, running.snapshot())
        try:
            self.save(run)
        except OutputError as error:
            self._say(f"qbb: warning: {error}")
        finally:
            if running is not None:
                self.remove(running.key)  # it points into memory that the search will move
        spacing = min(max(_SPACING * (now - self._started), _SOONEST), _LATEST)
        self._due = time.monotonic() + max(spacing, _PATIENCE * (time.monotonic() - now))

    def save(self, run: SavedRun) -> None:
        """Write the file. The run's nodes are its own, without those of the runs before it."""
        header = self._header | {
            "nodes": self._stored_nodes + run.nodes,
            "annealing": asdict(run.annealing),
            "skipped": sorted(self.skipped),
            "searches": {key: state.metadata for key, state in self._states.items()},
        }
        with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            for key, state in self._states.items():
                for name, array in state.arrays.items():
                    _write_array(archive, f"{key}/{name}.npy", array)
                with archive.open(f"{key}/steps", "w", force_zip64=True) as member:
                    for chunk in state.steps():
                        member.write(chunk)
            if run.incumbent is not None:
                _write_array(archive, _INCUMBENT, run.incumbent)
            header["checksum"] = _checksum(header, archive)
            archive.writestr(_HEADER, json.dumps(header))

    def _load(self) -> None:
        try:
            with zipfile.ZipFile(self._path) as archive:
                header = upgrade_header(json.loads(archive.read(_HEADER)))
                self._require_same(header)
                _require_intact(header, archive)
                has_point = _INCUMBENT in archive.namelist()
                incumbent = _read_array(archive, _INCUMBENT) if has_point else None
                if incumbent is not None and incumbent.shape != (header["shape"][1],):
                    raise zipfile.BadZipFile
                annealing = AnnealingProgress(**header["annealing"])
                self.saved = SavedRun(int(header["nodes"]), incumbent, annealing)
                self.skipped = frozenset(map(str, header["skipped"]))
                for key, metadata in header["searches"].items():
                    self._states[key] = self._read(archive, key, metadata)
                if header.get("own_bound") and not self._header["own_bound"]:
                    self.forget_searches()
                    self.saved = self.saved._replace(nodes=0)
                    self._say(
                        f"qbb: warning: the tree in {printable(self._path)} was pruned by a bound "
                        "of your own, so the search starts again from its best point"
                    )
        except InputError as error:
            raise InputError(f"{printable(self._path)}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # zipfile and NumPy have a dozen ways to say that it is damaged
            cause = "this is not a qbb checkpoint, or it is damaged; it is left as it is"
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                cause = f"cannot read it: {reason(error)}"
            raise InputError(f"{printable(self._path)}: {cause}") from None

    def _say(self, message: str) -> None:
        if self._verbose:
            print(message, file=sys.stderr)

    def _require_same(self, header: Header) -> None:
        if (version := header["format_version"]) not in VERSIONS:
            raise InputError(
                f"the checkpoint's format version is {version!r}, and qbb reads 1 to {VERSIONS[-1]}"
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
        for name in ("solutions", "up_to_symmetry"):
            if (then := header[name]) != self._header[name]:
                raise InputError(f"its run had {name}={then!r}; give that again, or another file")

    def _read(self, archive: zipfile.ZipFile, key: str, metadata: Header) -> SavedSearch:
        narrower = any(now < then for now, then in zip(self._gaps, metadata["gaps"], strict=True))
        steps = SpillBuffer(folder_for(self._path))
        with archive.open(f"{key}/steps") as member:
            while chunk := member.read(2**22):
                steps.add(chunk)
        steps.require_whole()
        arrays = {
            name[len(key) + 1 : -4]: _read_array(archive, name)
            for name in archive.namelist()
            if name.startswith(f"{key}/") and name.endswith(".npy")
        }
        upgrade_search(metadata, arrays)
        return SavedSearch(metadata, arrays, steps.chunks, not narrower)


def _write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    with archive.open(name, "w", force_zip64=True) as member:
        np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        return np.lib.format.read_array(member)


def _checksum(header: Header, archive: zipfile.ZipFile) -> int:
    """Return a sum that ties the members to the header. The zip format checks each on its own."""
    members = sorted((m.filename, m.CRC) for m in archive.infolist() if m.filename != _HEADER)
    return zlib.crc32(json.dumps([header["nodes"], header["searches"], members]).encode())


def _require_intact(header: Header, archive: zipfile.ZipFile) -> None:
    """Refuse a damaged file before any array is read, since that could claim any type and size."""
    if "checksum" in header:
        complete = header["checksum"] == _checksum(header, archive)
    else:  # a damaged length makes one entry of the directory swallow the next
        complete = not any(_DIRECTORY_ENTRY in m.extra + m.comment for m in archive.infolist())
    if not complete or archive.testzip() is not None:
        raise zipfile.BadZipFile
