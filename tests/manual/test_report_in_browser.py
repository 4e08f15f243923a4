"""Each subcommand's report, as a browser shows it."""

import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import mced_cli
from mced_cli.commands.screening.brief import write_brief
from mced_cli.output.report import render_brief

MARKUP = "<b>x</b> $y$ <script>document.title = 'run'</script>"
REPORTS = {
    "fit": ("examples/fit_piecewise", {}),
    "project": ("lange/nlst", {}),
    "simulate": ("examples/histories", {"cohort.size": 5000}),
    "tspp": ("examples/tspp_matrix", {}),
    "sojourn": ("sojourn/nijmegen_likelihood", {}),
    "design": ("examples/design_three_arms", {"uncertainty.draws": 3}),
    "calibrate": ("trials/nlst", {}),
}


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no Chromium or Chrome on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        yield browser
        browser.close()


@pytest.mark.parametrize("command", REPORTS)
def test_the_report_is_whole_legible_and_self_contained(command, browser, root, tmp_path):
    name, overrides = REPORTS[command]
    result = mced_cli.run(root / f"configs/{name}.yaml", command, overrides | {"title": MARKUP})
    report = mced_cli.write_result(result, tmp_path)
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(report.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert errors == []
    assert page.title() == page.inner_text("h1") == MARKUP
    assert page.inner_text(".question").endswith("?")
    assert any(map(str.isdigit, page.inner_text(".finding")))
    assert page.locator("#result img").count() == page.locator("#result table").count() == 1
    for section in ("tables", "inputs", "assumptions", "provenance", "references"):
        assert page.is_visible(f"#{section} summary"), section
    folded = page.locator("details:not([open]) > :not(summary)").all()
    assert not any(part.is_visible() for part in folded)
    page.emulate_media(media="print")
    assert all(part.evaluate("part => part.checkVisibility()") for part in folded)
    page.emulate_media(media="screen")
    page.eval_on_selector_all("details", "folds => folds.forEach(fold => { fold.open = true })")
    assert "not clinical advice" in page.inner_text("footer")
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == len(list(tmp_path.glob("*.png")))
    assert min(widths) > 500
    for width in (1200, 420):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


AUSTRALIA = {
    "extends": "calibrated/australia",
    "cohort": {"age_range": [55, 74]},
    "screening": {"rounds": 10, "interval": 1},
}


@pytest.mark.parametrize("scenario", [{"extends": "demo"}, {"extends": "appraisal"}, AUSTRALIA])
def test_the_brief_prints_on_two_pages_in_plain_words(scenario, browser):
    """So few draws also bring warnings, which take room."""
    result = mced_cli.run(scenario, "project", {"title": MARKUP, "uncertainty.draws": 2})
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.set_content(render_brief(result, write_brief(result)))

    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 2, paper
    assert page.title() == page.inner_text("h1") == MARKUP
    assert "Galleri" in page.inner_text(".question")
    assert result.warnings[0] in page.inner_text("#warnings")
    text = page.inner_text("main").replace(page.inner_text("#warnings"), "")
    assert re.findall(r"\w_\w|\w/\w|\.csv|\.yaml|QALY|ICER|posterior|draws|\bnan\b", text) == []
    assert requests == []
    page.set_viewport_size({"width": 420, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 420
    page.close()
