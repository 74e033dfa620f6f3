import os

import pytest

from sensitivity import InputError, InputWarning
from sensitivity.images.sources import from_paths


def labels(folder, files, *patterns):
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return [source.label for source in from_paths(patterns, folder)]


def test_stray_and_hidden_files_in_a_folder_are_left_out(tmp_path):
    files = [
        "mes données/B.PNG",
        "mes données/a b.tif",
        "mes données/Thumbs.db",
        "mes données/._B.PNG",
    ]
    assert sorted(labels(tmp_path, files, "mes données")) == ["B", "a b"]


def test_files_with_one_stem_get_distinct_labels(tmp_path):
    files = ["x/a.png", "x/a.tif", "x/b.png", "y/b.png", "y/c.png"]
    assert labels(tmp_path, files, "x", "y", "y/c.png") == [
        "a.png",
        "a.tif",
        "x/b.png",
        "y/b.png",
        "c",
    ]


def test_a_glob_takes_backslashes_and_brackets_in_a_folders_name(tmp_path):
    assert labels(tmp_path / "set [1]", ["s/a.png", "s/b.PNG", "s/c.tif"], "s\\*.png") == ["a", "b"]
    assert labels(tmp_path, [], "set [1]/s/c.tif") == ["c"]
    assert labels(tmp_path, [], "**/*.tif") == ["c"]


def test_unread_formats_are_not_dropped_silently(tmp_path):
    with pytest.warns(InputWarning, match=r"b\.webp"):
        assert labels(tmp_path, ["a.png", "b.webp"], ".") == ["a"]


def test_a_path_that_leads_nowhere_is_refused_by_its_cause(tmp_path):
    refusals = {"none/*.png": "matches no", "scans\test.png": "backslash"}
    if os.name != "nt":
        refusals["C:\\scans\\a.png"] = "Windows path"
    for pattern, words in refusals.items():
        with pytest.raises(InputError, match=words):
            from_paths([pattern], tmp_path)
