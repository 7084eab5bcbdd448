"""With a root, nothing outside it is read."""

import h5py
import numpy as np
import pytest

from bci_server.errors import BciError, NotFoundError
from bci_server.recordings import list_recordings, open_recording
from tests.recordings.helpers import make_raw, save, save_eeglab_pair, save_g_recorder


@pytest.fixture
def root(tmp_path):
    (tmp_path / "root/sub").mkdir(parents=True)
    return tmp_path / "root"


def refused_only_by_the_root(name, root):
    assert open_recording(root / name).n_samples
    with pytest.raises(BciError, match="outside the recordings folder"):
        open_recording(name, root=root)


def test_paths_inside(root):
    path = save(make_raw(), root / "sub/a.vhdr")
    (root / "link").symlink_to(root / "sub")
    (root.parent / "alias").symlink_to(root)
    for name in ("sub/a.vhdr", "sub/../sub/a.vhdr", "link/a.vhdr", path):
        assert open_recording(name, root=root).n_samples == 2000
        assert open_recording(name, root=root.parent / "alias").n_samples == 2000
    with pytest.raises(NotFoundError):
        open_recording("b.edf", root=root)


def test_paths_and_links_that_leave(root):
    (root.parent / "root2").mkdir()
    outside = save(make_raw(), root.parent / "root2/a.edf")
    (root / "file.edf").symlink_to(outside)
    (root / "folder").symlink_to(outside.parent)
    for name in (outside, "../root2/a.edf", "file.edf", "folder/a.edf", "folder/../root2/a.edf"):
        refused_only_by_the_root(name, root)
    assert list_recordings(root) == []


def test_dots_after_a_link_stay_inside_however_they_are_read(root):
    (root / "sub/deep").mkdir()
    (root / "link").symlink_to(root / "sub/deep")
    save(make_raw(), root / "sub/a.edf")
    (root / "a.edf").symlink_to(save(make_raw(), root.parent / "a.edf"))
    refused_only_by_the_root("link/../a.edf", root)


def test_the_answer_does_not_tell_what_exists_outside(root):
    with pytest.raises(BciError, match="outside"):
        open_recording("../absent.edf", root=root)


@pytest.mark.parametrize("name", ["a\0.edf", "a" * 5000 + ".edf", "loop.edf", "sub", ""])
def test_impossible_names(root, name):
    (root / "loop.edf").symlink_to(root / "loop.edf")
    with pytest.raises(BciError):
        open_recording(name, root=root)


@pytest.mark.parametrize("companion", ["a.eeg", "a.vmrk"])
@pytest.mark.parametrize("way", ["relative", "absolute", "link"])
def test_brainvision_companions(root, companion, way):
    header = save(make_raw(), root / "a.vhdr")
    outside = (root / companion).rename(root.parent / companion)
    if way == "link":
        (root / companion).symlink_to(outside)
    else:
        name = outside if way == "absolute" else f"../{companion}"
        header.write_bytes(header.read_bytes().replace(companion.encode(), str(name).encode()))
    refused_only_by_the_root("a.vhdr", root)


def test_a_header_line_that_only_mne_would_understand_is_not_followed(root):
    header = save(make_raw(), root / "a.vhdr")
    (root / "a.vmrk").rename(root.parent / "a.vmrk")
    header.write_bytes(header.read_bytes().replace(b"MarkerFile=", b"MarkerFile: ../"))
    assert open_recording("a.vhdr", root=root).markers == []


def test_eeglab_data_file(root):
    save_eeglab_pair(make_raw(), root / "a.set", "../a.fdt")
    refused_only_by_the_root("a.set", root)


def test_fif_parts(root):
    save(make_raw(200), root / "a_raw.fif", split_size=2**20 + 400_000)
    assert open_recording("a_raw.fif", root=root).duration == pytest.approx(200)
    part = root / "a_raw-1.fif"
    part.symlink_to(part.rename(root.parent / part.name))
    refused_only_by_the_root("a_raw.fif", root)
    part.unlink()
    with pytest.raises(BciError, match=r"a_raw-1\.fif' is missing"):
        open_recording("a_raw.fif", root=root)
    part.symlink_to(root / "a_raw.fif")
    with pytest.raises(BciError, match="circle"):
        open_recording("a_raw.fif", root=root)


@pytest.mark.parametrize("way", ["link", "virtual", "storage"])
def test_hdf5_data_from_other_files(root, way):
    name, shape = "RawData/Samples", (500, 3)
    outside = str(save_g_recorder(root.parent / "b.hdf5", np.ones(shape)))
    with h5py.File(save_g_recorder(root / "a.hdf5", np.ones(shape)), "a") as file:
        del file[name]
        if way == "link":
            file[name] = h5py.ExternalLink(outside, name)
        elif way == "virtual":
            layout = h5py.VirtualLayout(shape, float)
            layout[:] = h5py.VirtualSource(outside, name, shape)
            file.create_virtual_dataset(name, layout)
        else:
            file.create_dataset(name, shape, "u1", external=[(outside, 0, 1500)])
    refused_only_by_the_root("a.hdf5", root)


def test_formats_whose_companions_are_unknown(root):
    (root / "a.lay").write_text("[FileInfo]\nFile=../a.dat", encoding="utf-8")
    with pytest.raises(BciError, match="not of a known format"):
        open_recording("a.lay", root=root)


def test_listing(root):
    save(make_raw(), root / "sub/a.vhdr")
    for name in ("B.EDF", "._B.EDF", "notes.md", "sub-01_events.tsv"):
        (root / name).touch()
    assert list_recordings(root) == ["B.EDF", "sub/a.vhdr"]
    assert list_recordings(root / "absent") == []
