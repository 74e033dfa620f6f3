import csv
import functools
import hashlib
import http.server
import os
import threading

import pytest

from sensitivity import InputError
from sensitivity.images import sets
from sensitivity.images.sources import Source


@pytest.fixture
def server(folder, monkeypatch):
    """Serves a.png on loopback as the only image of the kodak set."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{httpd.server_port}/a.png"
        sha256 = hashlib.sha256((folder / "a.png").read_bytes()).hexdigest()
        entry = sets.ManifestRow("kodak", "one", "kodak/one.png", sha256, url)
        monkeypatch.setattr(sets, "manifest", lambda: {("kodak", "one"): entry})
        monkeypatch.setenv("SENSITIVITY_CACHE", str(folder / "cache"))
        monkeypatch.setenv("SENSITIVITY_DATA", str(folder / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield httpd
        httpd.shutdown()


def test_fetch_downloads_once_and_mends_damage(server, folder, cli):
    cached = folder / "cache/kodak/one.png"
    original = (folder / "a.png").read_bytes()
    assert cli("fetch", "Kodak").status == 0
    cached.write_bytes(b"damaged")
    assert sets.locate("kodak", "one").read_bytes() == original
    (folder / "a.png").unlink()
    assert sets.locate("kodak", "one") == cached


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_download_follows_the_umask(server, folder):
    (folder / "plain").touch()
    assert sets.locate("kodak", "one").stat().st_mode == (folder / "plain").stat().st_mode


def test_a_wrong_download_is_not_kept(server, folder):
    (folder / "a.png").write_bytes(b"a login page")
    with pytest.raises(InputError, match="hash is wrong"):
        sets.locate("kodak", "one")
    assert not list((folder / "cache").rglob("*.png"))


def test_offline_the_message_says_which_file_to_put_where(server, folder, cli):
    server.shutdown()
    server.server_close()
    status, _, err = cli("fetch", "kodak")
    assert status == 2
    assert f"/a.png as {folder / 'cache' / 'kodak' / 'one.png'}" in err
    assert "SENSITIVITY_DATA" in err


def test_the_data_folder_comes_first_and_is_checked(server, folder):
    own = folder / "data/kodak/one.png"
    own.parent.mkdir(parents=True)
    (folder / "a.png").rename(own)
    assert sets.locate("kodak", "one") == own
    own.write_bytes(b"another picture")
    with pytest.raises(InputError, match="not the standard file"):
        sets.locate("kodak", "one")


def test_every_standard_image_has_the_reference_pixels(standard_images):
    if not (standard_images / "manifest.csv").is_file():
        pytest.skip("needs the reference manifest beside the standard images")
    rows = []
    for name in ("manifest.csv", "more-sets.csv"):
        with (standard_images / name).open(encoding="utf-8") as file:
            rows += csv.DictReader(file)
    listed = [name for owner, name in sets.manifest() if not owner.startswith(("confocal", "fmd"))]
    assert len(rows) == len(listed) == 219
    for row in rows:
        pixels = Source(row["name"], sets.locate(row["set"], row["name"]), row["set"]).read().pixels
        assert hashlib.sha256(pixels.tobytes()).hexdigest() == row["pixels_sha256"], row["file"]
