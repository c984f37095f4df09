"""A simulated run that a test sends to a service a part at a time."""

import numpy as np

from workscape.protocol.messages import Samples, Stop


def table_of(model):
    """All of a model's samples, by channel."""
    blocks = list(model.blocks(0))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


class Feed:
    """Posts the start at once, with `changes` to its fields."""

    def __init__(self, service, run, model, **changes):
        self.service, self.names, self.table = service, ("rig", run), table_of(model)
        self.url = f"{service.url}/#/rig/{run}"
        self.sent = self._seq = 0
        service.post(*self.names, model.start().model_dump(mode="json") | changes)

    def until(self, fraction):
        """Send the samples up to this fraction of the run."""
        end = round(fraction * len(self.table["trap"]))
        while self.sent < end:
            part = slice(self.sent, min(end, self.sent + 100_000))
            self.sent, self._seq = part.stop, self._seq + 1
            self.service.post(*self.names, Samples(self._seq, {name: row[part] for name, row in self.table.items()}))
        return self

    def finish(self):
        """Send the rest and the stop, and return the final result as a dict."""
        self.until(1)
        self.service.post(*self.names, Stop(seq=self._seq + 1))
        return self.service.wait_finished(*self.names)
