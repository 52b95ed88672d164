from hypothesis import given
from hypothesis import strategies as st

from twin.service.bus import wire

MESSAGES = st.builds(
    wire.Message,
    topic=st.text(min_size=1, max_size=80),
    payload=st.binary(max_size=200) | st.integers(16_300, 16_400).map(bytes),
    arrived=st.just(0.0),
    mid=st.integers(0, 65535),
    repeated=st.just(False),
    retained=st.booleans(),
)


@given(st.lists(MESSAGES, max_size=5), st.sampled_from([4, 5]), st.sampled_from([1, 2, 7, 1000]))
def test_messages_survive_however_the_stream_is_cut(messages, version, piece):
    stream = b"".join(wire.publish(m.topic, m.payload, m.mid, m.retained, version) for m in messages)
    unread, found, piece = bytearray(), [], max(piece, len(stream) // 500)
    for at in range(0, len(stream), piece):
        unread += stream[at : at + piece]
        found += [wire.read_publish(*each, version, 0.0) for each in wire.packets(unread)]
    assert found == messages and not unread


def test_the_properties_of_mqtt_5_are_passed_over():
    packet = (
        b"\x3a\x0e\x00\x03a/b\x00\x0a" + b"\x05\x02\x00\x00\x00\x3c" + b"7"
    )  # a repeat that expires in 60 s
    assert wire.read_publish(packet, 2, 5, 0.0) == wire.Message("a/b", b"7", 0.0, 10, True, False)
