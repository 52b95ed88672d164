"""What of a reading an asset can take, and what it must be told about the rest.

`replay` and the daemon share this: a bad value costs only itself, and leaves its channel in doubt.
"""

from twin.asset import Asset
from twin.channels.freshness import live_sensors
from twin.channels.refusals import ChannelFault
from twin.errors import Rejected
from twin.ingest import misspelling
from twin.ingest.items import Item


def without_bad_values(asset: Asset, item: Item) -> tuple[Item, list[Rejected]]:
    """For a reading that the asset has refused: the same, with each bad value turned into a fault."""
    bad = asset.bad_values(item.body)
    body = {name: value for name, value in item.body.items() if name not in bad}
    faults = tuple(ChannelFault(name, error.reason, str(error)) for name, error in bad.items())
    return item._replace(body=body, faults=faults), [*dict.fromkeys(bad.values())]


def faults_in(asset: Asset, item: Item) -> list[ChannelFault]:
    """The item's own faults. One that is older than its channel's last good value may be past."""
    heard = asset.heard if item.stamped else {}
    return [
        each._replace(overtaken=True) if item.time < heard.get(each.channel, item.time) else each
        for each in item.faults
        if each.reason != misspelling.REASON or _may_go_unheard(asset, each.channel)
    ]


def _may_go_unheard(asset: Asset, channel: str) -> bool:
    """Whether a misspelt name could hide a channel's values with no other sign.

    Once it has been heard, a live sensor's silence is a doubt of its own, and a device's topic has shown that
    it spells the name as the config does.
    """
    model = asset.model
    if channel not in asset.heard:
        return True
    source = model.sensors.get(channel) or model.inputs[channel]
    return not source.topic and channel not in live_sensors(model)


def lost_with(asset: Asset, item: Item, error: Rejected) -> list[ChannelFault]:
    """The faults of a reading that was refused whole, for its time.

    Nothing is lost with an input that repeats the value which it holds, as a heartbeat does.
    """
    news = [name for name, value in item.body.items() if asset.inputs.get(name) != value]
    faults = tuple(ChannelFault(name, error.reason, str(error)) for name in news)
    return faults_in(asset, item._replace(faults=faults))
