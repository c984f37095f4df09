"""What was read, on the dashboard."""

from playwright.sync_api import expect

from support.recordings import run_command, spring_pulls, write_table
from workscape.protocol.wording import Worded, say


def test_a_replayed_run_shows_what_was_read(service, visit, tmp_path):
    path = write_table(tmp_path / "pulls.csv", spring_pulls(), "trap,Force <img src=a> (pN),segment")
    path.write_text(path.read_text() + "99.5,1e-")
    done = run_command("replay", path, "--temperature", 298, "--broker", service.broker_url, "--run", "read")
    assert done.exit_code == 0, done.stderr
    service.wait_finished("files", "read")
    page = visit(f"{service.url}/#/files/read")
    expect(page.locator("#reading summary")).to_contain_text("1 file (pulls.csv)")
    page.locator("#reading summary").click()
    expect(page.locator("#reading li").first).to_contain_text("force from 'Force <img src=a> (pN)'")
    expect(page.locator("#reading .badge")).to_have_text("1 warning")
    expect(page.locator("#findings")).to_contain_text("cut short")


AS_WORDS = """async sentences => {
  const { withOptions } = await import("./static/terms.js");
  const shown = piece => (typeof piece === "string" ? piece : `[${piece.textContent}]`);
  return sentences.map(worded => withOptions(worded, () => ({})).map(shown).join(""));
}"""


def test_a_readers_options_are_named_as_the_pages_controls(service, visit):
    said = {
        "give `--map force=NAME`, or `--map trap=_`": "give [Columns] (force), or [Columns] (trap: not read)",
        "If its heading is wrong, give `--unit trap=um`.": "If its heading is wrong, give [Column unit] (trap: um).",
        "give `--force-sign -1` if yours does": "give [Force sign] as “−1: tension is negative” if yours does",
        "give `--protocol hopping`, and `bin_width`": "give [Protocol] as “Hopping”, and [Bin width]",
        "or `--unit force=N`": "or [Column unit] (force: N)",
        "exchange `--forward` and `--reverse`.": "exchange [Forward] and [Reverse].",
        "a file named --part is not read; raise `--settle`": "a file named --part is not read; raise --settle",
    }
    page = visit(service.url)
    expect(page.locator("h1")).to_be_visible()
    sentences = [Worded(message=say(template)).model_dump() for template in said]
    assert page.evaluate(AS_WORDS, sentences) == list(said.values())


def test_a_runs_page_leads_from_a_readers_note_to_the_setting(service, visit, tmp_path):
    path = write_table(tmp_path / "turned.csv", spring_pulls(), "trap,force,segment")
    options = "--temperature", 298, "--force-sign", -1, "--broker", service.broker_url, "--run", "turned"
    assert run_command("replay", path, *options).exit_code == 0
    service.wait_finished("files", "turned")
    page = visit(f"{service.url}/#/files/turned")
    page.locator("#reading summary").click()
    page.locator("#reading").get_by_role("link", name="Force sign").click()
    expect(page.get_by_label("Force sign")).to_be_focused()
    expect(page.locator("#reading")).not_to_contain_text("--")
