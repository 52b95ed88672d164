"""The top-level keys that set up the daemon."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from twin.config.base import Count, NonNegative, Positive, RenewedFile, Section

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """`HOST:PORT`. Without a host it is loopback, and port 0 is any free one."""
    found = re.fullmatch(r"(?:(?:\[([\w:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", text)
    if not found or int(found[3]) > 65535:
        raise ValueError(f"{text[:70]!r} is no address to listen on. Write HOST:PORT, as in 127.0.0.1:9464.")
    return Address(found[1] or found[2] or "127.0.0.1", int(found[3]))


class BrokerUrl(NamedTuple):
    scheme: str
    address: Address
    path: str = ""
    username: str | None = None
    password: str | None = None

    def __repr__(self) -> str:
        """Without the credentials, so that it is safe in a log."""
        return f"{self.scheme}://{self.address}{self.path}"


def parse_broker(text: str) -> BrokerUrl:
    try:
        url = urlsplit(text.strip() if "://" in text else f"mqtt://{text.strip()}")
        address = Address(url.hostname or "", url.port or _PORTS[url.scheme])
        if not re.fullmatch(r"[\w:%.-]+", address.host) or not address.host.encode("idna"):
            raise ValueError
    except (ValueError, KeyError):
        # The text is not quoted, since it may hold a password.
        raise ValueError(
            "the broker is not a URL such as mqtt://host:1883. It starts with mqtt://, mqtts://, ws:// or wss://."
        ) from None
    path = (url.path or "/mqtt") + (url.query and f"?{url.query}") if url.scheme.startswith("ws") else ""
    username, password = (part and unquote(part) for part in (url.username, url.password))
    return BrokerUrl(url.scheme, address, path, username, password)


def _address(text: str) -> str:
    return str(parse_address(text))


def _broker(text: str) -> str:
    parse_broker(text)
    return text


def _prefix(text: str) -> str:
    if not re.fullmatch(r"[\w.:@-]+(/[\w.:@-]+)*", text) or len(text) > 200:
        raise ValueError(
            f"{text[:70]!r} cannot start a topic. Use letters, digits and _ - . : @, with / between levels."
        )
    return text


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Listen = Annotated[
    str, BeforeValidator(_text), AfterValidator(_address), WithJsonSchema({"type": ["string", "integer"]})
]


class Secret(Section):
    """Where a secret is kept: never in the config itself."""

    env: str | None = None
    """The name of an environment variable."""
    file: RenewedFile | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_place(cls, value: Any) -> Any:
        if not isinstance(value, dict) or len(value) != 1 or None in value.values():
            raise ValueError("keep a secret out of the config. Write {env: VARIABLE} or {file: PATH}.")
        return value


class Tls(Section):
    ca: RenewedFile | None = None
    """The certificates that vouch for the broker, as PEM. The default is the system's."""
    cert: RenewedFile | None = None
    """The twin's own certificate, for a broker that asks for one."""
    key: RenewedFile | None = None
    """Its private key, unless that is in the same file."""

    @model_validator(mode="after")
    def _key_has_a_cert(self) -> Self:
        if self.key and not self.cert:
            raise ValueError("'key' needs 'cert', the certificate that it belongs to.")
        return self


class Mqtt(Section):
    broker: Annotated[str, AfterValidator(_broker)] | None = Field(default=None, repr=False)
    """mqtt://, mqtts://, ws:// or wss://. Without it the daemon starts the embedded broker."""
    embedded: Listen = "127.0.0.1:1883"
    """Where the embedded broker listens."""
    prefix: Annotated[str, AfterValidator(_prefix)] = "twin"
    """The start of the twin's own topics."""
    version: Literal["3.1.1", "5", 5] | None = None
    """The default is 5, or 3.1.1 if the broker does not speak 5."""
    client_id: Annotated[str, Field(pattern=r"^[\w:@-]{1,100}$")] | None = None
    """Names the session that the broker keeps for the daemon. By default each state folder has its own."""
    username: str | None = None
    password: Secret | None = None
    tls: Tls | None = None
    sparkplug_rebirth: bool = False
    """Whether the daemon may ask a Sparkplug edge node to send its births again, when it has missed any."""
    valid_for: Annotated[float, Field(strict=True, ge=4, le=86400)] = 60
    """Seconds from a record's publication to its `valid_until`. It is published again after half of them."""


class Http(Section):
    listen: Listen = "127.0.0.1:9464"
    max_series: Count = 50_000
    """The most series about single assets that /metrics gives."""
    token: Secret | None = None
    """Approvals over HTTP need it when the daemon listens beyond loopback."""


class Retention(Section):
    retention_days: Positive = 30
    """How long readings, records and advice are kept."""
    max_megabytes: Positive = 10_000
    """Beyond this size the oldest history goes early."""
    record_every: NonNegative = 10
    """Seconds between the records that an asset's history keeps, besides each change of level or status."""


class Service(Section):
    mqtt: Mqtt = Field(default_factory=Mqtt)
    http: Http = Field(default_factory=Http)
    store: Retention = Field(default_factory=Retention)
