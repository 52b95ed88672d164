"""Text from bytes whose encoding is not declared."""

import codecs

WINDOWS_FALLBACK = "twin.windows"  # the name of a codec error handler


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_FALLBACK, _as_windows)


def decode(payload: bytes) -> str:
    """UTF-8; bytes that are not are taken as Windows-1252, which covers Latin-1."""
    return payload.decode("utf-8", WINDOWS_FALLBACK)
