"""Peak memory and time of `workscape analyze` on a large text or Bluelake file, beside one a tenth the size.

python benchmarks/large_files.py [--gigabytes 1] [--folder DIR] [text] [hdf5]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil

RATE = 78125  # Hz
PULL = 4 * RATE  # samples
MEMORY_LIMIT = 500  # MB
GROWTH_LIMIT = 1.3  # time per byte, of the large file over the small


def cycle() -> tuple[np.ndarray, np.ndarray]:
    """The trap (nm) and force (pN) of one pull out and back on a spring."""
    ramp = np.linspace(100, 200, PULL)
    trap = np.concatenate([ramp, ramp[::-1]])
    return trap, 0.05 * trap + np.random.default_rng(0).normal(0, 0.4, len(trap))


def write_text(path: Path, size: float) -> list[str]:
    rows = "".join(f"{z:.6f}\t{f:.6f}\r\n" for z, f in zip(*cycle(), strict=True)).encode()
    with path.open("wb") as file:
        file.write(b"Trap (nm)\tForce (pN)\r\n")
        while file.tell() < size:
            file.write(rows)
    return ["--sample-rate", str(RATE)]


def write_hdf5(path: Path, size: float) -> list[str]:
    trap, force = cycle()
    cycles = int(np.ceil(size / (trap.nbytes + force.nbytes)))
    with h5py.File(path, "w") as file:
        file.attrs.update({"Bluelake version": "2.5", "File format version": 2})
        for name, values in (("Trap position/1X", trap / 1e3), ("Force HF/Force 1x", force)):
            dataset = file.create_dataset(name, (cycles * len(values),), float)
            dataset.attrs.update({"Kind": "Continuous", "Start time (ns)": 17 * 10**17, "Sample rate (Hz)": RATE})
            for begin in range(0, len(dataset), len(values)):
                dataset[begin : begin + len(values)] = values
    return []


def measure(path: Path, options: list[str]) -> tuple[float, float, int]:
    """CPU seconds, peak resident MB and samples of one analysis."""
    command = [sys.executable, "-m", "workscape.cli", "analyze", str(path), "--temperature", "298", "--json"]
    seconds = peak = 0.0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen([*command, "--stiffness", "0.2", *options], stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                seconds, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return seconds, peak / 1e6, json.load(output)["samples"]


def compare(name: str, write: Callable[[Path, float], list[str]], size: float, folder: Path | None) -> bool:
    costs, peak = [], 0.0
    for share in (0.1, 1.0):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            path = Path(scratch, "run")
            seconds, peak, samples = measure(path, write(path, share * size))
            gigabytes = path.stat().st_size / 1e9
        costs.append(seconds / gigabytes)
        print(
            f"{name}: {gigabytes:.2f} GB, {samples:,} samples, {seconds:.1f} s of CPU, peak {peak:.0f} MB", flush=True
        )
    print(f"{name}: time per byte at full size is {costs[1] / costs[0]:.2f} of that at a tenth")
    return peak < MEMORY_LIMIT and costs[1] / costs[0] < GROWTH_LIMIT


def main() -> int:
    writers = {"text": write_text, "hdf5": write_hdf5}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", metavar="text|hdf5")
    parser.add_argument("--gigabytes", type=float, default=1.0)
    parser.add_argument("--folder", type=Path, help="where the files are written for the time being")
    arguments = parser.parse_args()
    size = arguments.gigabytes * 1e9
    passed = [compare(name, writers[name], size, arguments.folder) for name in arguments.formats or writers]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
