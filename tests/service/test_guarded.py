"""A real service with TLS and both tokens: what a viewer may do, and what the log says."""

import json
import re

import httpx
import pytest

from support.service import Service
from support.streams import payloads
from workscape.client import Client, ServiceError

FULL, VIEWER = "the-full-secret", "the-viewers-secret"
RUN = "/api/v1/runs/rig/hairpin"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    options = ["--viewer-token", VIEWER, "--archive", tmp_path_factory.mktemp("archive")]
    with Service(token=FULL, args=options, tls=True) as service:
        for run in ("hairpin", "second"):
            service.post("rig", run, *payloads("rna-hairpin"))
            service.wait_finished("rig", run)
        yield service
        assert "Traceback" not in service.log and "secret" not in service.log


@pytest.fixture
def browser(service):
    with httpx.Client(base_url=service.url, verify=service.tls, trust_env=False, timeout=120) as browser:
        yield browser


def test_the_start_says_https_and_that_the_broker_is_open(service):
    assert f"Dashboard  https://127.0.0.1:{service.port}\n" in service.log
    assert "any user of this machine can publish and listen; --broker-password" in service.log


def test_a_viewer_reads_everything(service, browser):
    browser.headers["Authorization"] = f"Bearer {VIEWER}"
    for path in ("/", "/metrics", "/api/v1/table", "/api/v1/service", f"{RUN}/export", f"{RUN}/history"):
        assert browser.get(path).status_code == 200, path
    assert browser.get("/api/v1/service").json()["read_only"]
    assert not service.http.get("/api/v1/service").json()["read_only"]
    with Client(service.url, token=VIEWER, ca_file=service.ca_file) as client:
        assert client.pool("rig/hairpin", "rig/second").document.molecules
        with client._connection.socket(f"{RUN}/live") as live:
            assert json.loads(live.recv(120)) == service.result("rig", "hairpin")
        with pytest.raises(ServiceError, match="can only read") as caught:
            client.run("rig", "hairpin").exclude(0)
    assert (caught.value.status, caught.value.code) == (403, "read_only")


def test_a_viewer_is_refused_by_every_route_that_changes_anything(service, browser):
    routes = browser.get("/openapi.json", params={"token": VIEWER}).json()["paths"]
    changing = [(method, path) for path, methods in routes.items() for method in methods if method != "get"]
    before = service.status("rig", "hairpin")
    assert len(changing) > 10
    for method, path in changing:
        filled = path.format(instrument="rig", run="hairpin", index=0, id="0")
        answer = browser.request(method, filled, params={"token": VIEWER}, json={})
        assert (answer.status_code, answer.json()["error"]["code"]) == (403, "read_only"), path
    assert service.status("rig", "hairpin") == before


def test_a_browser_keeps_the_rights_of_the_token_that_it_last_gave(browser):
    for token, status in ((FULL, 404), (VIEWER, 403), (FULL, 404)):
        cookie = browser.get("/", params={"token": token}).headers["set-cookie"]
        assert f"={token};" in cookie and "Secure" in cookie
        assert browser.delete("/api/v1/runs/rig/none").status_code == status


def test_the_client_names_each_mistake_with_tls(service, tmp_path):
    for url, ca_file, fix in (
        (service.url, None, "ca_file"),
        (service.url.replace("127.0.0.1", "localhost"), service.ca_file, "the name that"),
        (service.url.replace("https", "http"), None, "with https://"),
    ):
        with Client(url, token=FULL, ca_file=ca_file) as client, pytest.raises(ServiceError, match=fix):
            client.runs()
    with pytest.raises(FileNotFoundError, match="ca_file"):
        Client(service.url, ca_file=tmp_path / "none.pem")


def test_the_client_retries_archives_and_brings_back(service):
    with Client(service.url, token=FULL, ca_file=service.ca_file) as client:
        assert client.archive("rig", "second").archived
        assert not client.unarchive("rig", "second").archived
        assert client.retry("rig", "second").set_aside is None
        service.post("rig", "open", payloads("rna-hairpin")[0])
        with pytest.raises(ServiceError) as caught:
            client.archive("rig", "open")
    assert (caught.value.status, caught.value.code) == (409, "not_finished")
    assert all(f"{action} rig/second" in service.log for action in ("archived", "brought back", "retried"))


def test_each_change_is_one_line_of_the_log_that_no_user_can_forge(service):
    http, path, seen = service.http, "/api/v1/runs/rig/copy", len(service.log)
    forged = '"\n2030-01-01 00:00:00,000 INFO 10.0.0.1 deleted\r\x1b[2K\u2028\x85\u202e'
    escaped = r'"\"\n2030-01-01 00:00:00,000 INFO 10.0.0.1 deleted\r\u001b[2K\u2028\x85\u202e"'
    samples = http.post(f"{path}/import", content=http.get(f"{RUN}/export").content).json()["samples"]
    http.patch(f"{path}/settings", params={"token": FULL}, json={"settings": {"bin_width": 2}, "reason": forged})
    assert http.patch(f"{path}/settings", json={"temperature": 25}).status_code == 422
    http.put(f"{path}/pulls/1", json={"excluded": True})
    http.post(f"{path}/history/undo")
    http.patch(f"{path}/notes", json={"notes": forged, "tags": ["µ"]}, headers={"X-Forwarded-For": "somebody else"})
    http.patch(f"{path}/notes", json={"notes": "x" * 9000})
    http.post(f"{path}/close")
    http.delete(path)
    lines = [re.fullmatch(r"\S+ \S+ INFO (.*)", line)[1] for line in service.log[seen:].splitlines()]
    assert lines[0].startswith("127.0.0.1 imported rig/copy")
    assert lines[1:] == [
        f"127.0.0.1 changed the settings of rig/copy: settings.bin_width from null to 2.0; reason {escaped}",
        "127.0.0.1 excluded pull 1 of rig/copy: settings.exclude from [] to [1]",
        "127.0.0.1 undid a change of rig/copy: settings.exclude from [1] to []",
        f'unknown changed the notes of rig/copy: notes to {escaped}, tags to ["µ"]',
        f'127.0.0.1 changed the notes of rig/copy: notes to "{"x" * 500}..."',
        "127.0.0.1 closed rig/copy",
        f"127.0.0.1 deleted rig/copy, with {samples} samples",
    ]
