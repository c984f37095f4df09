"""A real Mosquitto on a free loopback port."""

import getpass
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

from .programs import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, timeout=60.0, what="the condition"):
    """Poll until `condition()` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`with Mosquitto() as broker:` gives `broker.url`. After `kill()`, `start()` uses the same port.

    With `password` the user is `lab` and the URL holds both. With `tls`, `ca_file` is the authority to trust.
    `config` is added to the configuration file. `rules` are the access rules of that user, such as `topic read #`;
    with them, `instrument_url` names a second user, who may do anything.
    """

    username = "lab"

    def __init__(self, *, password=None, tls=False, config="", rules=None):
        self.password, self.tls, self.port = password, tls, free_port()
        login = f"{self.username}:{quote(password, safe='')}@" if password else ""
        self.url = f"{'mqtts' if tls else 'mqtt'}://{login}127.0.0.1:{self.port}"
        self.instrument_url = self.url.replace(f"//{self.username}:", "//instrument:")
        self.process = None
        self._temporary = tempfile.TemporaryDirectory(prefix="mosquitto-")
        self.folder = Path(self._temporary.name)
        self.ca_file = self.folder / "ca.pem" if tls else None
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true"]
        lines += ["max_queued_messages 100000", *self._login(), *self._certificates(), config]
        if rules is not None:
            self.write_rules(rules)
            lines.append(f"acl_file {self.folder / 'rules'}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")

    def write_rules(self, rules):
        """A running broker reads them at SIGHUP."""
        lines = ["user instrument", "topic readwrite #", f"user {self.username}", *rules]
        (self.folder / "rules").write_text("\n".join(lines) + "\n", encoding="utf-8")

    def _login(self):
        if not self.password:
            return ["allow_anonymous true"]
        path, passwd = self.folder / "passwords", program("mosquitto", "mosquitto_passwd")
        subprocess.run([passwd, "-b", "-c", path, self.username, self.password], check=True)
        subprocess.run([passwd, "-b", path, "instrument", self.password], check=True)
        return ["allow_anonymous false", f"password_file {path}"]

    def _certificates(self):
        if not self.tls:
            return []
        import trustme

        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        issued = authority.issue_cert("127.0.0.1", "localhost")
        issued.cert_chain_pems[0].write_to_path(self.folder / "server.pem")
        issued.private_key_pem.write_to_path(self.folder / "server.key")
        return [f"certfile {self.folder / 'server.pem'}", f"keyfile {self.folder / 'server.key'}"]

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            command = [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            process = self.process = subprocess.Popen(command, stdout=output, stderr=output)
        eventually(lambda: process.poll() is not None or listening(self.port), what="Mosquitto to listen")
        assert process.poll() is None, log.read_text(encoding="utf-8")
        return self

    def kill(self):
        """SIGKILL: whatever the broker had queued is lost."""
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._temporary.cleanup()
