import errno
import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import assert_same_arrays, networks

import pl_qnn as qnn
from pl_qnn.storage._codec import Decoder, Encoder

NET = qnn.DissipativeNetwork([1, 2, 1], random_state=0)


@pytest.fixture
def path(tmp_path):
    qnn.save(NET, tmp_path / "net.qnn")
    return tmp_path / "net.qnn"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@given(net=networks())
def test_networks_come_back_bit_for_bit(tmp_path_factory, net):
    path = tmp_path_factory.mktemp("saved") / "net"
    qnn.save(net, str(path))
    loaded = qnn.load(str(path))
    assert repr(loaded) == repr(net)
    assert_same_arrays(loaded.parameters, net.parameters)


plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("aé")


@given(st.recursive(plain, lambda v: st.lists(v) | st.tuples(v, v) | st.dictionaries(plain, v)))
def test_plain_values_survive_json(value):
    text = json.dumps(Encoder().encode(value), allow_nan=False)
    assert repr(Decoder([], {}, None).decode(json.loads(text))) == repr(value)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_generators_go_on_where_they_were(make):
    generator, encoder = make(3), Encoder()
    generator.normal()
    node = json.loads(json.dumps(encoder.encode(generator)))
    assert Decoder(encoder.arrays, {}, None).decode(node).normal() == generator.normal()


def test_a_file_cut_anywhere_says_so(path):
    whole = path.read_bytes()
    for length in [0, 2, 20, 35, *range(100, len(whole), 211), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut off"):
            qnn.load(path)


def test_foreign_files_say_so(path):
    npz = io.BytesIO()
    np.savez(npz, weights=np.ones(3))
    for content in (b"hello", pickle.dumps(NET), npz.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a pl_qnn file"):
            qnn.load(path)


def test_a_newer_file_says_so(path):
    rewrite(path, "pl_qnn.json", lambda text: text.replace(b'"format": 3', b'"format": 4'))
    with pytest.raises(ValueError, match=r"newer pl_qnn.*format 4"):
        qnn.load(path)


def test_a_flipped_bit_is_noticed(path):
    content = bytearray(path.read_bytes())
    content[content.index(NET.parameters[1].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        qnn.load(path)


def npy(array):
    file = io.BytesIO()
    np.save(file, array, allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "pl_qnn.json",
            lambda text: text.replace(b"DissipativeNetwork", b"os.getcwd"),
            "unknown kind",
        ),
        ("pl_qnn.json", lambda text: b"[]", "damaged"),
        ("arrays/0.npy", lambda _: npy(np.array([{}], dtype=object)), "damaged"),
        ("arrays/0.npy", lambda _: npy(np.ones((4, 4))), "must be unitary"),
        (
            "arrays/0.npy",
            lambda data: data.replace(b"(4, 4), }" + b" " * 9, b"(4, 4000000000), }"),
            "declares 256 GB",
        ),
    ],
)
def test_an_edited_file_names_no_code_and_takes_no_memory(path, name, change, message):
    rewrite(path, name, change)
    with pytest.raises(ValueError, match=message):
        qnn.load(path)


def test_declared_sizes_are_limited(path):
    rewrite(path, "arrays/0.npy", lambda _: bytes(10**6))
    with pytest.raises(ValueError, match=r"declares 1\.00 MB .* limit of 100 kB"):
        qnn.load(path, max_bytes=10**5)


def test_a_full_disk_leaves_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        qnn.save(qnn.DissipativeNetwork([2, 2]), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_only_our_objects_are_saved(path):
    with pytest.raises(TypeError, match=r"result\.model"):
        qnn.save(qnn.train(NET, [1, 0], [1, 0], max_iter=0), path)
