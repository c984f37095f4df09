"""The manual's site, in a browser."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_site_can_be_searched_from_local_files_and_fetches_nothing(tmp_path, browser):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path], cwd=ROOT, check=True)
    with browser.new_context(offline=True) as context:
        page, fetched, errors = context.new_page(), [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "bench/tutorial.html").as_uri())
        page.locator("#rtd-search-form input").fill("Steering mirror")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Reading files: Bluelake").click()
        page.wait_for_url((tmp_path / "bench/files.html").as_uri() + "#bluelake")
    assert errors == []
    assert [url for url in fetched if not url.startswith("file:")] == []
