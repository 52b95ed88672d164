"""Works out "what if these had failed, and those were new?"."""

from twin.components.what_if import failed_and_renewed
from twin.parts import Event, Findings, Supposition
from twin.record import AdviceDetails
from twin.systems.bow_ties import LiveBowTies
from twin.systems.live import LiveSystem
from twin.verdict import doubt_in


class FaultWhatIf:
    def __init__(self, system: LiveSystem, bow_ties: LiveBowTies | None, findings: Findings) -> None:
        self._system, self._bow_ties, self._findings = system, bow_ties, findings

    def vet_what_if(self, event: Event) -> None:
        failed_and_renewed(event, self._system.laws.tree.events)

    def suppose(self, event: Event) -> Supposition:
        system, names = self._system, self._system.laws.names
        named = failed_and_renewed(event, system.laws.tree.events)
        failed, renewed = ([system.laws.at[name] for name in each] for each in named)
        situation = system.supposing(failed, renewed)
        details: AdviceDetails = {
            "failed": [names[i] for i in failed],
            "renewed": [names[i] for i in renewed],
        }
        summary = "These would be the bow-ties' frequencies"
        if system.diagram:
            details["system"] = after = system.evaluate(situation, failed, renewed)[0]
            before = self._findings.assessment["system"]
            summary = f"The system's β would go from {before['beta_low']:.2f} to {after['beta_low']:.2f}"
        if self._bow_ties:
            details["bow_ties"] = self._bow_ties.evaluate(situation)
        reports = {name: known.report for name, known in situation.known.items()}
        doubts = [doubt_in(name, report) for name, report in reports.items() if "status" in report]
        return Supposition((failed, renewed), details, summary, doubts)
