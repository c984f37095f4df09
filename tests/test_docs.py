"""The manual's Python samples and the example notebook, run against a live demo."""

import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import nbformat
import pytest
from nbclient import NotebookClient

from support.mosquitto import eventually, free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(?P<indent> *)```python *\n(?P<code>.*?)^(?P=indent)```", re.MULTILINE | re.DOTALL)


def script_of(text):
    """A page's Python blocks as one script, each statement on the line that it has in the page."""
    lines = [""] * (text.count("\n") + 1)
    for block in BLOCK.finditer(text):
        for number, line in enumerate(block["code"].splitlines(), text.count("\n", 0, block.start("code"))):
            lines[number] = line.removeprefix(block["indent"])
    return "\n".join(lines)


def environment():
    kept = {name: value for name, value in os.environ.items() if not name.startswith("WORKSCAPE_")}
    return kept | {"PYTHONUTF8": "1", "PLOTLY_RENDERER": "plotly_mimetype"}  # so that show() opens no browser


@pytest.fixture(scope="module")
def on_demo(tmp_path_factory):
    """Starts `workscape demo`, and gives a function that points a sample's addresses at it."""
    folder, port, broker_port = tmp_path_factory.mktemp("demo"), free_port(), free_port()
    command = [sys.executable, "-m", "workscape.cli", "demo", "--port", str(port), "--broker-port", str(broker_port)]
    with (folder / "log").open("wb") as log:
        demo = subprocess.Popen([*command, "--data", folder / "data"], env=environment(), stdout=log, stderr=log)

    def streaming():
        assert demo.poll() is None, (folder / "log").read_text(encoding="utf-8")
        try:
            return len(httpx.get(f"http://127.0.0.1:{port}/api/v1/runs", trust_env=False).json()) >= 3
        except httpx.TransportError:
            return False

    def rewritten(code):
        return code.replace("127.0.0.1:8000", f"127.0.0.1:{port}").replace("127.0.0.1:1883", f"127.0.0.1:{broker_port}")

    try:
        eventually(streaming, 120, "the demo's instruments")
        yield rewritten
    finally:
        demo.kill()
        demo.wait()


def test_blocks_are_found_with_their_line_numbers():
    page = "Text\n```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  if a:\n      b = 2\n  ```\n"
    numbered = {number: line for number, line in enumerate(script_of(page).splitlines(), 1) if line}
    assert numbered == {3: "a = 1", 10: "if a:", 11: "    b = 2"}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
def test_the_samples_of_a_page_run(page, on_demo, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert len(BLOCK.findall(text)) == text.count("```python"), "a block is not closed, and would be skipped"
    script = tmp_path / f"{page.stem}_md.py"
    script.write_text(on_demo(script_of(text)), encoding="utf-8")
    ran = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment(), capture_output=True, encoding="utf-8", timeout=300
    )
    assert ran.returncode == 0, f"line numbers are those of {page.name}\n{ran.stderr}"


def test_the_example_notebook_runs(on_demo, tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "hairpin.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = on_demo(cell.source)
    NotebookClient(notebook, timeout=300, startup_timeout=120).execute(cwd=str(tmp_path), env=environment())

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 3
    assert any("Free-energy difference" in data.get("text/html", "") for data in shown)
    assert any("You can stop" in output.get("text", "") for output in outputs)
    assert "Papers to cite" in (tmp_path / "hairpin-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
