"""Writes the `.env` file that docker-compose.yml needs, with new secrets, into the current folder."""

import os
import secrets
import sys


def main() -> None:
    try:
        descriptor = os.open(".env", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        sys.exit(".env exists already; delete it first to get new secrets")
    with os.fdopen(descriptor, "w", encoding="utf-8", newline="\n") as file:
        file.write(f"MQTT_PASSWORD={secrets.token_hex(16)}\nWORKSCAPE_TOKEN={secrets.token_hex(24)}\n")
    print("Wrote .env, with the broker's password and the dashboard's token")


if __name__ == "__main__":
    main()
