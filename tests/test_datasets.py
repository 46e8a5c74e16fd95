import gzip
from types import SimpleNamespace
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest

from pl_qnn.datasets import load_mnist

IMAGES, LABELS = "t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"


def idx(array):
    header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
    return header + array.astype(np.uint8).tobytes()


@pytest.fixture
def images(rng):
    return rng.integers(256, size=(12, 28, 28))


@pytest.fixture
def folder(tmp_path, images):
    (tmp_path / IMAGES).write_bytes(idx(images))
    (tmp_path / LABELS).write_bytes(idx(np.arange(12) % 10))
    return tmp_path


def test_reads_plain_and_gzipped_files(folder, images):
    (folder / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(images[:3])))
    (folder / "train-labels-idx1-ubyte.gz").write_bytes(gzip.compress(idx(np.array([7, 2, 1]))))
    X_train, X_test, y_train, y_test = load_mnist(digits=(1, 7), size=28, source=folder)
    assert (y_train.tolist(), y_test.tolist()) == ([7, 1], [1, 7, 1])
    np.testing.assert_allclose(X_train, images[[0, 2]].reshape(2, -1) / 255)
    np.testing.assert_allclose(X_test, images[[1, 7, 11]].reshape(3, -1) / 255)


def test_pixels_are_averages_over_areas(folder, images):
    doubled = images.repeat(2, axis=1).repeat(2, axis=2) / 255  # 56 is a multiple of 8
    expected = doubled.reshape(12, 8, 7, 8, 7).mean(axis=(2, 4)).reshape(12, 64)
    data = load_mnist(digits=range(10), source=str(folder))
    np.testing.assert_allclose(data.X_test, expected)
    assert data.X_train.shape == (0, 64)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:-5], "cut off: it declares 9,408 bytes of data and holds 9,403"),
        (lambda content: content[:9], "cut off inside its header"),
        (lambda content: b"", "cut off inside its header"),
        (lambda content: gzip.compress(content)[:-30], "cut off: its gzip stream"),
        (lambda content: gzip.compress(content)[:-8] + bytes(8), "damaged"),
        (lambda content: b"<html>Not found</html>", "not an IDX file"),
        (lambda content: idx(np.zeros((3, 28, 28))), "3 images, but .* 12 labels"),
    ],
)
def test_a_bad_file_is_named(folder, spoil, message):
    (folder / IMAGES).write_bytes(spoil((folder / IMAGES).read_bytes()))
    with pytest.raises(ValueError, match=f"{IMAGES}.*{message}.*Download"):
        load_mnist(source=folder)


def test_missing_files_are_named(folder):
    (folder / LABELS).unlink()
    with pytest.raises(FileNotFoundError, match=f"needs {LABELS}"):
        load_mnist(source=folder)
    with pytest.raises(FileNotFoundError, match="is not a folder"):
        load_mnist(source=folder / "elsewhere")


@pytest.mark.parametrize("options", [{"digits": (3, 10)}, {"digits": 3}, {"size": 29}, {"size": 0}])
def test_bad_options_are_refused(folder, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        load_mnist(source=folder, **options)


def test_a_download_is_split_as_the_official_files_are(monkeypatch):
    labels = np.full(70_000, "5")
    labels[[0, 59_999, 60_000]] = "1", "0", "1"
    data = SimpleNamespace(data=np.broadcast_to(np.uint8(255), (70_000, 784)), target=labels)
    monkeypatch.setattr("sklearn.datasets.fetch_openml", lambda *_, **__: data)
    split = load_mnist()
    assert (split.y_train.tolist(), split.y_test.tolist()) == ([1, 0], [1])
    np.testing.assert_allclose(split.X_train, np.ones((2, 64)))


def test_offline_it_says_what_to_do(monkeypatch, tmp_path):
    def offline(*_, **__):
        raise URLError("no route")

    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    monkeypatch.setattr("sklearn.datasets.fetch_openml", offline)
    with pytest.raises(OSError, match=r"no route.*offline, pass source="):
        load_mnist()


DIGITS = np.arange(12) % 10


def assert_holds(source, images, n_train, n_test):
    data = load_mnist(range(10), size=28, source=source)
    for X, y, n in ((data.X_train, data.y_train, n_train), (data.X_test, data.y_test, n_test)):
        np.testing.assert_allclose(X, images[:n].reshape(n, 784) / 255)
        assert y.tolist() == DIGITS[:n].tolist()


@pytest.mark.parametrize(
    "pattern",
    [
        "MNIST/raw/{part}-{kind}-idx{n}-ubyte",
        "{part}-{kind}-idx{n}-ubyte/{part}-{kind}-idx{n}-ubyte",
        "archive/{part}-{kind}-idx{n}-ubyte/{part}-{kind}.idx{n}-ubyte",
        "{part}-{kind}.idx{n}-ubyte",
    ],
)
def test_idx_files_where_downloads_put_them(tmp_path, images, pattern):
    for place, shade in ((pattern, 0), ("FashionMNIST/raw/{part}-{kind}-idx{n}-ubyte", 255)):
        for part, size in (("train", 9), ("t10k", 4)):
            for kind, array in (("images", images ^ shade), ("labels", DIGITS)):
                path = tmp_path / place.format(part=part, kind=kind, n=array.ndim)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(idx(array[:size]))
    assert_holds(tmp_path, images, 9, 4)


def test_kerass_archive(tmp_path, images):
    parts = {"x_train": images, "y_train": DIGITS, "x_test": images[:2], "y_test": DIGITS[:2]}
    np.savez(path := tmp_path / "mnist.npz", **parts)
    for source in (path, tmp_path):
        assert_holds(source, images, 12, 2)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut off"):
        load_mnist(source=path)


def csv(images, header=None, delimiter=",", end="\n", encoding="utf-8"):
    rows = np.column_stack([DIGITS[: len(images)], images.reshape(len(images), -1)]).tolist()
    lines = [delimiter.join(map(str, row)) + end for row in [header] * bool(header) + rows]
    return "".join(lines).encode(encoding)


@pytest.mark.parametrize("header", [None, ["label", *(f"1x{i}" for i in range(784))], range(785)])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "utf-16")]
)
def test_csv_in_its_usual_forms(tmp_path, images, header, delimiter, end, encoding):
    for name, size in (("mnist_train.csv", 5), ("mnist_test.csv", 1)):
        (tmp_path / name).write_bytes(csv(images[:size], header, delimiter, end, encoding))
    assert_holds(tmp_path, images, 5, 1)
    assert_holds(tmp_path / "mnist_train.csv", images, 5, 0)


@pytest.mark.parametrize("cell", [b"n/a", b"NaN", b"about 1", b""])
def test_a_faulty_first_row_is_not_taken_for_a_header(tmp_path, images, cell):
    (path := tmp_path / "train.csv").write_bytes(cell + csv(images[:3])[1:])
    with pytest.raises(ValueError, match=r"line 1|image 0"):
        load_mnist(source=path)


@pytest.mark.parametrize("name", ["pixel{}".format, str, lambda i: f"{i // 28 + 1}x{i % 28 + 1}"])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"sep": ";", "decimal": ","}])
def test_a_header_lets_columns_stand_anywhere_and_beside_others(
    tmp_path, images, rng, name, options
):
    frame = pd.DataFrame(images.reshape(12, -1) * 1.0, columns=list(map(name, range(784))))
    frame = frame.assign(Label=DIGITS, note='a, "b";\nc', fold2=7, remark=[""] * 11 + ["last"])
    frame[rng.permutation(frame.columns)].to_csv(path := tmp_path / "train.csv", **options)
    assert_holds(path, images, 12, 0)


def test_the_index_of_pandas_is_no_label(tmp_path, images):
    pixels = pd.DataFrame(images.reshape(12, -1)[:9])
    pixels.to_csv(path := tmp_path / "train.csv")
    with pytest.raises(ValueError, match="a label and then the pixels; got 784"):
        load_mnist(source=path)
    pd.DataFrame(np.column_stack([DIGITS[:9], pixels])).to_csv(path)
    assert_holds(path, images, 9, 0)


def test_two_pixel_columns_of_one_name_are_refused(tmp_path, images):
    header = ["label", "pixel1", *(f"pixel{i}" for i in range(1, 784))]
    (path := tmp_path / "train.csv").write_bytes(csv(images[:3], header))
    with pytest.raises(ValueError, match="same name"):
        load_mnist(source=path)


def test_training_files_are_never_passed_over(folder, images):
    (folder / "train.csv.gz").write_bytes(gzip.compress(csv(images[:3])))
    assert_holds(folder, images, 3, 12)
    (folder / "train.csv.gz").rename(folder / "train.parquet")
    with pytest.raises(ValueError, match=r"train\.parquet looks like a training file"):
        load_mnist(source=folder)


def test_a_test_file_without_labels_is_left_out_with_a_warning(tmp_path, images):
    (tmp_path / "train.csv").write_bytes(csv(images))
    np.savetxt(tmp_path / "test.csv", images.reshape(12, -1), fmt="%d", delimiter=",")
    with pytest.warns(UserWarning, match="no labels"):
        assert_holds(tmp_path, images, 12, 0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:-100], "line 12, must have 785 values"),
        (lambda content: content.replace(b"\n3,", b"\n?,"), "line 4, must hold only numbers"),
        (lambda content: content.replace(b"\n3,", b"\n33,"), "labels from 0 to 9.*image 3"),
    ],
)
def test_a_bad_line_is_named(tmp_path, images, spoil, message):
    (tmp_path / "mnist.csv").write_bytes(spoil(csv(images)))
    with pytest.raises(ValueError, match=message):
        load_mnist(source=tmp_path)
