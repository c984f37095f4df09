import json
import subprocess
import sys

import numpy as np
import pytest


def profiles(*arguments):
    command = [sys.executable, "-m", "workscape.cli", "analyze", "--protocol", "umbrella", "--json", *arguments]
    result = json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)
    assert not [finding for finding in result["findings"] if finding["severity"] == "error"]
    return result["profiles"]


def difference(profile, reference):
    found = np.interp(reference[:, 0], profile["x"], np.array(profile["energy"], dtype=float)) - reference[:, 1]
    return found - found.mean()


def test_sodium_chloride_matches_gmx_wham(shared_data):
    folder = shared_data / "nacl-umbrella"
    found = profiles(
        "--windows", folder / "windows.dat", "--energy-unit", "kJ/mol", "--temperature", 300, "--skip", 500
    )
    reference = np.loadtxt(folder / "profile.xvg", comments=["#", "@"])
    reference = reference[(reference[:, 0] >= 0.26) & (reference[:, 0] <= 0.97)]
    assert difference(found["wham"], reference).std() < 0.02
    assert difference(found["desa"], reference).std() < 0.06


@pytest.mark.parametrize("bins", [[], ["--bin-width", 10]])
def test_the_torsion_matches_its_reference(shared_data, bins):
    folder = shared_data / "torsion-umbrella"
    units = ["--energy-unit", "kcal/mol", "--length-unit", "deg", "--period", 360, "--temperature", 298]
    found = profiles("--windows", folder / "metadata.dat", *units, *bins)
    reference = np.loadtxt(folder / "pmfwham36.txt", usecols=(0, 1))
    assert all(difference(found[name], reference).std() < 0.5 for name in ("wham", "desa"))
    if bins:  # the reference's own, which are wider than the windows and bias it
        assert np.abs(difference(found["wham"], reference)).max() < 0.5


def test_sodium_chloride_with_no_energy_unit_is_told_the_unit(shared_data):
    windows = shared_data / "nacl-umbrella" / "windows.dat"
    arguments = ["analyze", "--json", "--windows", str(windows), "--temperature", "300", "--skip", "500"]
    result = json.loads(subprocess.run([sys.executable, "-m", "workscape.cli", *arguments], capture_output=True).stdout)
    [error] = [finding for finding in result["findings"] if finding["severity"] == "error"]
    assert error["cause"] == "units" and "--energy-unit kJ/mol" in error["message"]
    assert [advice["code"] for advice in result["advice"]] == ["fix_scale"]
