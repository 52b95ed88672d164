"""Works out "what if these had failed, and those were new?" for a model that has no fault tree."""

from collections.abc import Collection, Mapping

from twin import reliability
from twin.errors import Rejected, suggest
from twin.parts import Ageing, Event, Findings, Supposition
from twin.record import AdviceDetails, Report, copied


def failed_and_renewed(event: Event, known: Collection[str]) -> tuple[list[str], list[str]]:
    """The names in a what-if's two lists. Raises `Rejected` unless it has one, and all are `known`."""
    if "failed" not in event and "renewed" not in event:
        raise Rejected(
            "bad_event",
            "a what-if needs 'failed' or 'renewed', a list of components or events; or else 'inputs'.",
        )
    lists = []
    for key in ("failed", "renewed"):
        names = event.get(key) or []
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list):
            raise Rejected("bad_event", f'expected a list of names, as in "{key}": ["{next(iter(known))}"].')
        for name in names:
            if not isinstance(name, str) or name not in known:
                remedy = suggest(str(name), known)
                raise Rejected("bad_event", f"{name!r:.80} is no component or basic event. {remedy}")
        lists.append(list(dict.fromkeys(names)))
    if both := set(lists[0]) & set(lists[1]):
        raise Rejected("bad_event", f"{min(both)!r} is both failed and renewed. Choose one.")
    return lists[0], lists[1]


def weakest_of(reports: Mapping[str, Report]) -> str:
    """The component with the lowest β and how it stands, to end a sentence with."""
    name = min(reports, key=lambda name: reports[name]["beta_low"])
    if reports[name].get("failed"):
        return f"{name} failed"
    if reports[name]["pf"] is None:
        return f"{name} without an estimate"
    now = f"{name} at β {reports[name]['beta_low']:.2f}"
    periods = {key: each["period"]["beta_low"] for key, each in reports.items() if each.get("period")}
    if not periods:
        return now
    worst = min(periods, key=periods.__getitem__)
    return f"{now} now, and {worst} at β {periods[worst]:.2f} over the reference period"


class RenewalWhatIf:
    def __init__(self, ageing: Mapping[str, Ageing], findings: Findings) -> None:
        self._ageing, self._findings = ageing, findings

    def vet_what_if(self, event: Event) -> None:
        for name in failed_and_renewed(event, self._findings.reports)[1]:
            if name not in self._ageing:
                raise Rejected(
                    "bad_event", f"{name} does not age, so it cannot be renewed. Ask about 'inputs'."
                )
            self._ageing[name].accepts({"event": "repair", "component": name})

    def suppose(self, event: Event) -> Supposition:
        failed, renewed = failed_and_renewed(event, self._findings.reports)
        reports: dict[str, Report] = copied(self._findings.reports)
        reports |= {name: self._ageing[name].as_new().report() for name in renewed}
        reports |= {name: {**reliability.report(1.0), "failed": True} for name in failed}
        details: AdviceDetails = {"failed": failed, "renewed": renewed, "components": reports}
        return Supposition((failed, renewed), details, f"That would leave {weakest_of(reports)}", [])
