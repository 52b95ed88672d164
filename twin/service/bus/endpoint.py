"""A broker, and what it takes to be let in."""

import os
import ssl
from dataclasses import dataclass, field

from paho.mqtt.client import Client

from twin.config.service import BrokerUrl, Mqtt, Secret, Tls, parse_broker
from twin.errors import InputError


@dataclass(frozen=True)
class Endpoint:
    url: BrokerUrl
    versions: tuple[int, ...] = (5, 4)  # protocol levels, in order of preference; 4 is MQTT 3.1.1
    username: str | None = None
    password: str | Secret | None = field(default=None, repr=False)
    tls: Tls | None = None

    def prepare(self, client: Client) -> None:
        """Certificates and secrets are read anew for each connection, so renewing them needs no restart."""
        if self.username is not None:
            given = self.password
            password = read_secret(given, "mqtt.password") if isinstance(given, Secret) else given
            client.username_pw_set(self.username, password)
        if self.url.scheme.startswith("ws"):
            client.ws_set_options(self.url.path)
        if self.tls:
            client.tls_set_context(_context(self.tls))


def endpoint_of(mqtt: Mqtt, broker: str) -> Endpoint:
    try:
        url = parse_broker(broker)
    except ValueError as error:
        raise InputError(f"--broker: {error}") from None
    secure = url.scheme in ("mqtts", "wss")
    if mqtt.tls and not secure:
        raise InputError(f"mqtt.tls is set, but {url} is not encrypted. Use mqtts:// or wss://.")
    username = url.username or mqtt.username
    password = url.password or mqtt.password
    if isinstance(password, Secret):
        read_secret(password, "mqtt.password")
    if password is not None and username is None:
        raise InputError("mqtt.password needs mqtt.username. Add it.")
    if mqtt.tls:
        _context(mqtt.tls)
    versions = (5, 4) if mqtt.version is None else (4,) if mqtt.version == "3.1.1" else (5,)
    return Endpoint(url, versions, username, password, (mqtt.tls or Tls()) if secure else None)


def read_secret(secret: Secret, key: str) -> str:
    if secret.file:
        try:
            text = secret.file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            raise InputError(f"{key}: {secret.file} is not a readable file of UTF-8 text.") from None
        if not text:
            raise InputError(f"{key}: {secret.file} is empty. Write the secret in it.")
        return text
    if not (text := os.environ.get(secret.env or "", "")):
        raise InputError(f"{key}: the environment variable {secret.env} is not set. Set it to the secret.")
    return text


def _context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError:
        raise InputError(f"mqtt.tls.ca: {tls.ca} is not a readable file of PEM certificates.") from None
    try:
        if tls.cert:
            context.load_cert_chain(tls.cert, tls.key, password="")  # or OpenSSL would ask at the terminal
    except OSError:
        raise InputError(
            f"mqtt.tls.cert: {tls.cert} and {tls.key or 'the key in it'} are not a PEM certificate "
            "and its own private key, without a passphrase."
        ) from None
    return context
