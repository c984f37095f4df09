"""paho's client, with far fewer system calls."""

import ssl

from paho.mqtt.client import Client

_BYTES_AT_ONCE = 1 << 18


class BufferedClient(Client):
    """paho reads the head of each packet a byte at a time, and each read gives up the interpreter to the writer.

    `_sock_recv` is not public. Were a later paho to drop it, this class would only lose its speed.
    """

    _unread = memoryview(b"")

    @property
    def has_unread_bytes(self) -> bool:
        """Whether some have been taken from the socket, here or by TLS, where a selector cannot see them."""
        sock = self.socket()
        return bool(self._unread) or (isinstance(sock, ssl.SSLSocket) and sock.pending() > 0)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            self._unread = memoryview(super()._sock_recv(max(bufsize, _BYTES_AT_ONCE)))
        taken, self._unread = self._unread[:bufsize], self._unread[bufsize:]
        return bytes(taken)
