"""Which assets are this replica's."""

import hashlib
import re
from typing import NamedTuple

from twin.errors import InputError


class Shard(NamedTuple):
    number: int = 0
    of: int = 1

    def owns(self, asset: str) -> bool:
        if self.of == 1:
            return True
        digest = hashlib.sha256(asset.encode(errors="replace")).digest()
        return int.from_bytes(digest[:8], "big") % self.of == self.number


def parse_shard(text: str) -> Shard:
    """N/N is 0/N, so replicas may be numbered from 0 or from 1."""
    found = re.fullmatch(r"([0-9]{1,4})/([1-9][0-9]{0,3})", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"--shard: {text[:40]!r} is not I/N, as in 0/2 and 1/2 for two replicas.")
    return Shard(int(found[1]) % int(found[2]), int(found[2]))
