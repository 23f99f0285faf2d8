"""``save`` writes sktime's format, and a failure leaves the earlier file whole."""

import os
import zipfile

import pytest
from numpy.testing import assert_array_equal
from sktime.base import load
from support import demand

import skcombine as sk


@pytest.fixture
def model():
    return sk.HoltForecaster(0.5, 0.1).fit(demand(), fh=3)


@pytest.mark.parametrize(("name", "file"), [("m", "m.zip"), ("m.v1.2", "m.v1.2.zip"), ("m.zip", "m.zip")])
def test_any_name_is_saved_as_one_zip_file_that_sktime_loads(model, tmp_path, name, file):
    model.save(tmp_path / name).close()
    assert [path.name for path in tmp_path.iterdir()] == [file]
    assert_array_equal(load(tmp_path / file).predict(), model.predict())
    assert_array_equal(load(str(tmp_path / file).removesuffix(".zip")).predict(), model.predict())


@pytest.mark.parametrize(
    ("owner", "method", "error"), [(zipfile.ZipFile, "open", KeyboardInterrupt), (os, "fsync", OSError)]
)
def test_a_failed_save_leaves_the_old_file_and_nothing_else(model, tmp_path, monkeypatch, owner, method, error):
    def fail(*arguments, **options):
        raise error

    model.save(tmp_path / "model").close()
    before = (tmp_path / "model.zip").read_bytes()
    newer = model.clone().fit(2 * demand(), fh=3)
    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr(owner, method, fail)
        newer.save(tmp_path / "model")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"model.zip": before}
    newer.save(tmp_path / "model").close()
    assert_array_equal(load(tmp_path / "model.zip").predict(), newer.predict())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_saving_over_a_file_keeps_its_permissions_and_the_links_to_it(model, tmp_path):
    model.save(tmp_path / "model").close()
    (tmp_path / "model.zip").chmod(0o600)
    (tmp_path / "latest.zip").symlink_to("model.zip")
    sk.AnomalyScreen().fit(demand()).save(tmp_path / "latest").close()
    assert (tmp_path / "model.zip").stat().st_mode & 0o777 == 0o600
    assert isinstance(load(tmp_path / "model.zip"), sk.AnomalyScreen)


def test_a_missing_folder_is_named(model, tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        model.save(tmp_path / "nowhere" / "model")
