"""A damaged checkpoint is refused in one line, unless the damage changes nothing that is read."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import qbb
from qbb.model.options import Options
from qbb.tree.checkpoint import CheckpointFile
from tests.support.problems import hard_qubo

STORED = Path(__file__).parent / "stored"
FLIPS = 600


def contents(path, problem, options):
    keeper = CheckpointFile(str(path), problem, options)
    return keeper._stored_nodes, {
        key: (
            state.metadata,
            {name: (a.dtype, a.shape, a.tobytes()) for name, a in state.arrays.items()},
            b"".join(state.steps()),
        )
        for key, state in keeper._states.items()
    }


@pytest.fixture(params=["new", "version-1-boxes"])
def saved(request, tmp_path):
    path = tmp_path / "c"
    if request.param == "new":
        problem = hard_qubo(30)
        qbb.solve(problem, checkpoint=path, node_limit=3, reformulation="eigenvalue")
        return path, problem, Options(reformulation="eigenvalue")
    path.write_bytes((STORED / f"{request.param}.checkpoint").read_bytes())
    return path, qbb.read(STORED / f"{request.param}.lp.gz"), Options(proof=str(tmp_path / "p"))


def test_one_flipped_bit(saved):
    """Most flips are in the archive's directory and in the headers of its members and arrays."""
    path, *run = saved
    whole, expected, random = path.read_bytes(), contents(*saved), np.random.default_rng(0)
    with zipfile.ZipFile(path) as archive:
        headers = [m.header_offset + k for m in archive.infolist() for k in range(200)]
        places = [*headers, *range(archive.start_dir, len(whole)), *range(0, len(whole), 50)]
    messages = []
    for place in random.choice(places, FLIPS):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            assert contents(path, *run) == expected
        except qbb.InputError as error:
            messages.append(str(error))
        assert path.read_bytes() == damaged
    assert len(messages) > FLIPS / 2
    cause = "this is not a qbb checkpoint, or it is damaged; it is left as it is"
    assert set(messages) == {f"{path}: {cause}"}


def test_an_entry_of_the_directory_that_swallows_the_next(saved):
    path, data = saved[0], bytearray(saved[0].read_bytes())
    starts = [k for k in range(len(data)) if data.startswith(b"PK\x01\x02", k)]
    data[starts[2] + 32] = starts[4] - starts[3]  # the length of its comment
    path.write_bytes(data)
    with pytest.raises(qbb.InputError, match="damaged"):
        contents(*saved)


@pytest.mark.parametrize("saved", ["new"], indirect=True)
@pytest.mark.parametrize("change", ["nothing", "lost array", "other array", "lost number"])
def test_a_sound_archive_with_other_contents(saved, change):
    with zipfile.ZipFile(saved[0]) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    expected, array = contents(*saved), next(name for name in members if "hessian" in name)
    if change == "lost array":
        del members[array]
    elif change == "other array":
        members[array] = members[array].replace(b"<f8", b"<i8")
    elif change == "lost number":
        header = json.loads(members["qbb-checkpoint.json"])
        del next(iter(header["searches"].values()))["dropped"]
        members["qbb-checkpoint.json"] = json.dumps(header)
    with zipfile.ZipFile(saved[0], "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    if change == "nothing":
        assert contents(*saved) == expected
    else:
        with pytest.raises(qbb.InputError, match="damaged"):
            contents(*saved)
