"""Schemathesis against a real service: no server error, and every answer is as OpenAPI says."""

import subprocess
import sys

from support.streams import payloads

CONFIG = """
[parameters]
"path.instrument" = "fuzz"
"path.run" = "run"
"path.name" = "desa"
"""


def test_no_request_gives_a_server_error_or_an_untyped_answer(service, tmp_path):
    service.post("fuzz", "run", *payloads("desa-i"))
    service.wait_finished("fuzz", "run")
    (tmp_path / "schemathesis.toml").write_text(CONFIG, encoding="utf-8")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    command += [f"{service.url}/openapi.json", "--checks", checks, "--phases", "fuzzing", "--max-examples", "10"]
    command += ["--seed", "1", "--exclude-method", "DELETE", "--suppress-health-check", "all", "--no-shrink"]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout[-6000:] + outcome.stderr


def test_the_bodies_of_messages_are_typed(service):
    document = service.http.get("/openapi.json").json()
    body = document["paths"]["/api/v1/runs/{instrument}/{run}/messages"]["post"]["requestBody"]["content"]
    names = [choice["$ref"].rsplit("/", 1)[1] for choice in body["application/json"]["schema"]["anyOf"]]
    assert names == ["Start", "Samples", "Stop"]
    assert all("seq" in document["components"]["schemas"][name]["properties"] for name in names)
