"""Checkpoints of earlier formats, revisions and releases."""

import json
import shutil

import pytest
from cases import assert_same_answer
from graph.checkpoint_fixtures import DATA, fixture

from upra_dask import InputError, detect
from upra_dask.stats.settings import REVISIONS

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def was_recomputed(result):
    return any("recomputed" in note for note in result.dataset.attrs["notes"])


def edit(folder, change):
    manifest = json.loads((folder / "checkpoint.json").read_text())
    change(manifest)
    (folder / "checkpoint.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("version", [1, 2])
def test_each_format_opens(version, method, tmp_path, analysed):
    """If this fails for the current format, raise the method's revision and remake its fixture."""
    expected = detect(DATA, method=method)
    assert expected.change_points.tolist() == [35]
    work = shutil.copytree(fixture(version, method), tmp_path / "work")
    outdated = (version, method) == (1, "calibrated") and REVISIONS[method] > 1
    for recomputes in (outdated, False):
        analysed.clear()
        resumed = detect(DATA, method=method, checkpoint=work)
        assert bool(analysed) == was_recomputed(resumed) == recomputes
        assert_same_answer(resumed, expected)


def test_half_finished_work_of_format_1_is_completed(tmp_path, analysed):
    work = shutil.copytree(fixture(1, "paper"), tmp_path / "work")
    shutil.rmtree(work / "jumps")
    for _ in range(2):
        resumed = detect(DATA, method="paper", checkpoint=work)
    assert analysed == ["jumps"]
    assert_same_answer(resumed, detect(DATA, method="paper"))


def test_an_older_revision_is_recomputed_even_if_defaults_moved(tmp_path, analysed, monkeypatch):
    detect(DATA, method="paper", checkpoint=tmp_path, n_boot=50)
    (tmp_path / "scan" / "7.npz").touch()
    monkeypatch.setitem(REVISIONS, "paper", REVISIONS["paper"] + 1)
    analysed.clear()
    result = detect(DATA, method="paper", checkpoint=tmp_path)
    assert was_recomputed(result) and analysed == ["scan", "jumps"]
    assert not (tmp_path / "scan" / "7.npz").exists()
    assert_same_answer(result, detect(DATA, method="paper"))


def test_a_setting_that_a_manifest_lacks_had_its_default(tmp_path, analysed):
    detect(DATA, method="paper", checkpoint=tmp_path)
    edit(tmp_path, lambda manifest: manifest["settings"].pop("rho"))
    with pytest.raises(InputError, match=r"made with rho 0\.1, not 0\.2"):
        detect(DATA, method="paper", checkpoint=tmp_path, rho=0.2)
    analysed.clear()
    detect(DATA, method="paper", checkpoint=tmp_path)
    assert not analysed


@pytest.mark.parametrize("later", [{"format_version": 3}, {"revision": 99}])
def test_work_of_a_later_release_is_left_alone(later, tmp_path):
    detect(DATA, method="paper", checkpoint=tmp_path)
    edit(tmp_path, lambda manifest: manifest.update(later))
    with pytest.raises(InputError, match="upgrade upra_dask"):
        detect(DATA, method="paper", checkpoint=tmp_path)
    assert (tmp_path / "scan" / "0.npz").exists()
