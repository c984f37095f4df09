"""Every version must open what format 1 stored. The files in format-1/ are never made again.

The run `whole` has 24 pulls over 0-10 nm, forward and reverse in turn, pull i at a constant 4 ± 0.01 i pN.
Afterwards its temperature was corrected to 300 K and pull 2 was excluded. The run `open` lacks seq 2.
"""

import json
import os
import shutil
import struct
import zlib
from pathlib import Path

import pytest

from support.service import Service
from support.streams import samples

FILES = Path(__file__).with_name("format-1")


def test_a_store_and_an_export_of_format_1(tmp_path):
    shutil.copy(FILES / "workscape.sqlite", tmp_path)
    with Service(tmp_path) as service:
        export = (FILES / "whole.workscape").read_bytes()
        service.http.post("/api/v1/runs/rig/imported/import", content=export).raise_for_status()
        works = [10 * (0.01 * i + (-4 if i % 2 else 4)) / (1.380649e-2 * 300) for i in range(24)]
        for run in ("whole", "imported"):
            result = service.wait_finished("rig", run)
            assert [pull["work"] for pull in result["pulling"]["table"]] == pytest.approx(works)
            assert result["pulling"]["table"][2]["excluded"]
            assert service.status("rig", run)["ingest"] == {
                "messages": 26,
                "duplicates": 1,
                "missing": 0,
                "rejected": 1,
            }
        assert service.http.get("/api/v1/runs/rig/whole/refused/1").content == b"garbage"
        assert service.post("rig", "open", samples(2)) == {"stored": 3}
        assert service.http.get("/api/v1/runs/rig/open/samples?start=3").json()["data"]["trap"] == [2.5, 3, 3.5]
        assert service.stop() == 0 or os.name == "nt"


def test_a_newer_export_is_refused(service):
    header = json.dumps({"format": 2}).encode()
    export = b"WSRN" + struct.pack("<II", len(header), zlib.crc32(header)) + header
    error = service.http.post("/api/v1/runs/rig/newer/import", content=export).json()["error"]
    assert error["code"] == "newer_format"
    assert "upgrade" in error["message"]
