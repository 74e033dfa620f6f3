"""The HTML page, opened in a real browser that has no network."""

import shutil

import pytest

from sensitivity.analysis.verdict import verdict
from sensitivity.plots.gallery import sketches
from sensitivity.report.page import report_content, write_page

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    paths = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    programs = [path for path in paths if path]
    if not programs:
        pytest.skip("needs Chromium on PATH")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=programs[0], args=QUIET)
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.mark.thorough
def test_the_page_works_offline_in_a_browser(everything, tmp_path, page):
    chosen = [sketch for sketch in sketches(everything) if sketch.name.endswith("-denoiser")]
    write_page(
        report_content(everything, verdict(everything)),
        [(sketch, sketch.render("png")) for sketch in chosen],
        tmp_path / "r.html",
    )
    problems = []
    requests = []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "r.html").as_uri())

    assert page.title() == page.inner_text("h1") == everything.title
    assert page.evaluate("window.injected") is None
    assert "is safe within" in page.inner_text("h1 + #verdict")
    assert page.text_content("#study") == everything.study
    assert "numba" in page.inner_text("#versions")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")

    def shown(selector):
        return page.eval_on_selector_all(
            f"{selector}:visible", "nodes => nodes.map(n => ({...n.dataset}))"
        )

    assert shown("figure[data-metric]") == [{"metric": "psnr"}]
    page.select_option("#metric", "ssim")
    assert {node["metric"] for node in shown("[data-metric]")} == {"ssim"}
    assert not shown("#case-maps figure")
    page.select_option("#case", label="coins under _awgn </script> 5% é, σ = 20")
    assert {node["case"] for node in shown("tr[data-case]")} == {"5"}
    assert len(shown("#case-maps figure")) == 2
    assert "coins under _awgn </script>" in page.inner_text("#case-maps figcaption")
    assert page.locator("#case-maps polyline").count() > 0
    assert not problems
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
