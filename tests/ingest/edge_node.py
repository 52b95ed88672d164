"""A simulated Sparkplug edge node. Each method gives the topic and payload of its next message."""

import struct

from twin.ingest.payloads.protobuf import field

DOUBLE, TEMPLATE = 10, 19


def metric(name=None, value=None, alias=None, time=None, historical=False, quality=None, members=None):
    """Without a value or members, it is null."""
    fields = {1: name and name.encode(), 2: alias, 3: time and int(time * 1000), 5: historical or None}
    if quality is not None:
        fields[9] = field(1, b"Quality") + field(2, field(1, 3) + field(3, quality))
    if members is not None:
        fields |= {4: TEMPLATE, 18: b"".join(field(2, each) for each in members)}
    elif value is None:
        fields[7] = 1
    encoded = b"".join(field(number, each) for number, each in fields.items() if each is not None)
    return encoded if value is None else encoded + field(4, DOUBLE) + b"\x69" + struct.pack("<d", value)


class EdgeNode:
    def __init__(self, now):
        self.now, self.seq, self.bd_seq = now, -1, 0

    def send(self, kind, device, *metrics):
        self.now, self.seq = self.now + 1, (self.seq + 1) % 256
        payload = field(1, int(self.now * 1000)) + b"".join(field(2, each) for each in metrics)
        return f"spBv1.0/Plant/{kind}/Edge{'/' * bool(device)}{device}", payload + field(3, self.seq)

    def birth(self):
        self.seq = -1
        return self.send("NBIRTH", "", self._bd_seq())

    def death(self):
        will = "spBv1.0/Plant/NDEATH/Edge", field(2, self._bd_seq())
        self.bd_seq += 1
        return will

    def _bd_seq(self):
        return field(1, b"bdSeq") + field(4, 4) + field(11, self.bd_seq)
