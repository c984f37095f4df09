"""An analyst's process: its priority, its pipes to the service, and the start of its work.

It shares only the store with the service, and runs at a lower priority. So no estimate, however slow, delays
a message on its way to the disk, and under overload results simply refresh less often.
"""

import logging
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from .exchange import Batch
from .heartbeat import Heartbeat
from .scheduler import Scheduler


def _read_requests(pipe: BinaryIO, requests: queue.SimpleQueue[Batch]) -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)  # the service is gone


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the service too, which then says when to quit
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    with suppress(psutil.Error):
        process = psutil.Process()
        process.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else process.nice() + 1)
    sys.setswitchinterval(0.001)
    # Libraries must not touch the pipes. One may print, and on Windows one hangs on loading while stdin is read.
    pipe, output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sending = threading.Lock()

    def send(message: object) -> None:
        try:
            with sending:
                pickle.dump(message, output)
                output.flush()
        except OSError:
            os._exit(0)

    requests: queue.SimpleQueue[Batch] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(pipe, requests), daemon=True).start()
    try:
        Scheduler(Path(sys.argv[1]), send, Heartbeat(send)).serve(requests)
    except Exception:
        logging.exception("An analyst failed.")
        os._exit(1)
    os._exit(0)  # without waiting for a result that nobody will read


if __name__ == "__main__":
    main()
