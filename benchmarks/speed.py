"""The speed targets, each beside its yardstick in the same run. Run it on an idle machine.

python benchmarks/speed.py [intake] [analysis] [facility] [hopping] [changes] [afm] [windows] [wham] [bennett] [long]
                           [json] [analyze] [help]
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # for the real Mosquitto and service that tests start

import speed_analysis
import speed_changes
import speed_commands
import speed_service
import speed_sizes

BENCHMARKS = {
    "intake": speed_service.intake,
    "analysis": speed_analysis.throughput,
    "facility": speed_service.facility,
    "hopping": speed_service.hopping,
    "changes": speed_changes.changes,
    "afm": speed_sizes.afm,
    "windows": speed_sizes.windows,
    "wham": speed_analysis.wham,
    "bennett": speed_analysis.bennett,
    "long": speed_service.long_run,
    "json": speed_service.single_samples,
    "analyze": speed_commands.analyze,
    "help": speed_commands.help_time,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(__doc__)
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    missed = False
    for name in sys.argv[1:] or BENCHMARKS:
        for work, measured, target, met in BENCHMARKS[name]():
            print(f"| {work} | {measured} | {target} | {'yes' if met else 'NO'} |", flush=True)
            missed |= not met
    sys.exit(missed)
