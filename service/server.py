"""Runs a service until it is told to stop."""

import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace

import uvicorn

from . import limits
from .api.access import read_or_make_secret
from .api.app import create_app
from .api.connections import TimedConnection
from .api.tls import server_context
from .config import Config, StartupError, is_loopback, reachable_host, with_port
from .running import RunningService

TOKEN_FILE = "token"
VIEWER_TOKEN_FILE = "viewer-token"
PASSWORD_FILE = "broker-password"
_SPARE_CONNECTIONS = 128  # beyond the limits, so that a request over them can still be told why it is refused
OnReady = Callable[[RunningService], AbstractContextManager[None] | None]
"""Called when the service is ready. A context that it returns is left before the service's parts close."""


def with_secrets(config: Config) -> Config:
    """Beyond loopback, the tokens and a password for the embedded broker are made where none was given."""
    if is_loopback(config.host):
        return config
    if not config.token:
        token = read_or_make_secret(config.data / TOKEN_FILE)
        viewer_token = config.viewer_token or read_or_make_secret(config.data / VIEWER_TOKEN_FILE)
        config = replace(config, token=token, viewer_token=viewer_token)
    if config.broker is None and not config.broker_password:
        config = replace(config, broker_password=read_or_make_secret(config.data / PASSWORD_FILE))
    return config


def _check_viewer_token(config: Config) -> None:
    if config.viewer_token and not config.token:
        raise StartupError("--viewer-token needs --token, since without that everybody can change everything")
    if config.viewer_token and config.viewer_token == config.token:
        raise StartupError("the viewer token is the same as the full token; give another --viewer-token")


def address_of(config: Config) -> str:
    return f"{'https' if config.tls_cert else 'http'}://{with_port(reachable_host(config.host), config.port)}"


def run(config: Config, on_ready: OnReady) -> None:
    """Serve until Ctrl-C or SIGTERM. Raises a `StartupError` if it cannot begin."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    sys.setswitchinterval(0.001)  # the intake gives up the interpreter at each system call, and must get it back
    tls = server_context(config.tls_cert, config.tls_key)
    with suppress(KeyboardInterrupt), _listen(config) as listener:
        port = listener.getsockname()[1]  # the system chooses one for port 0
        config = replace(with_secrets(config), port=port)
        _check_viewer_token(config)
        asyncio.run(_serve(config, listener, tls, on_ready))


def _listen(config: Config) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
        listener = socket.create_server((config.host, config.port), family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE:
            raise StartupError(f"port {config.port} is in use; give another --port") from None
        cause = os.strerror(number) if number > 0 else "no such address"
        address = with_port(config.host, config.port)
        raise StartupError(f"cannot listen on {address} ({cause}); check --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


async def _serve(config: Config, listener: socket.socket, tls: ssl.SSLContext | None, on_ready: OnReady) -> None:
    with closing(RunningService(config)) as service:
        options = uvicorn.Config(
            create_app(service),
            http=TimedConnection,
            ssl_context_factory=(lambda *_: tls) if tls else None,
            lifespan="off",
            log_config=None,
            log_level="warning",  # anything more would print addresses, and an address may hold the token
            access_log=False,
            server_header=False,
            limit_concurrency=limits.MAX_REQUESTS + limits.MAX_WEBSOCKETS + _SPARE_CONNECTIONS,
            timeout_keep_alive=limits.KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=3,
            ws_max_size=65536,
            ws_per_message_deflate=False,
            ws_ping_timeout=None,  # a slow reader is late with its pongs, and is still welcome
        )
        server = uvicorn.Server(options)
        signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
        if config.broker is None:
            await _wait_for_subscription(service)
        gc.freeze()  # searching the libraries for garbage would hold up the intake for a tenth of a second
        with on_ready(service) or nullcontext():
            await server.serve([listener])


async def _wait_for_subscription(service: RunningService) -> None:
    """For 2 s at most."""
    for _ in range(100):
        if service.intake.live:
            return
        await asyncio.sleep(0.02)
