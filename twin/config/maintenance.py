"""Costs and policies for the components that age. Every duration is in the model's unit of age."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from twin.config.base import Count, Expression, Label, NonNegative, Number, Positive, Probability, Section


class Policy(Section):
    """Replace at whichever comes first. With neither, run to failure."""

    interval: Positive | None = None
    """The age at which to replace."""
    threshold: Positive | None = None
    """The hazard at which to order a spare, and to replace when it arrives."""


class Upkeep(Section):
    """What it takes to renew one component."""

    preventive_cost: Positive
    failure_cost: Positive
    preventive_time: NonNegative = 0
    """How long a planned replacement stops the asset."""
    repair_time: NonNegative = 0
    """How long a repair takes, once the spare and a crew are there."""
    lead_time: NonNegative = 0
    """From ordering a spare to having it."""
    intervals: tuple[Positive, Positive] | None = None
    """[shortest, longest] interval allowed. Without it the search spans the component's life."""
    policy: Policy | None = None
    """A policy of your own, in place of the cheapest."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.intervals and self.intervals[0] > self.intervals[1]:
            raise ValueError("write 'intervals' as [shortest, longest].")
        return self

    @property
    def outage(self) -> float:
        """How long a failure that nobody foresaw stops the asset."""
        return self.lead_time + self.repair_time


class Maintenance(Section):
    components: dict[str, Upkeep] = Field(min_length=1, max_length=50)
    downtime_cost: NonNegative = 0
    """For each unit of age that the asset stands still."""
    units: Annotated[Count, Field(le=2000)] = 1
    """How many assets share the crews."""
    crews: Count | None = None
    """Without it, nobody waits for a crew."""
    min_availability: Probability = 0
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    """CVaR is the mean loss in the worst 1 − confidence of outcomes."""
    max_cvar: Positive | None = None
    """The CVaR at which the zone becomes `intervene`."""
    performance: Expression | None = None
    """How well the asset works while it is up, from 0 to 1, as an expression of inputs."""
    scenarios: dict[Label, dict[str, Number | str]] = Field({}, max_length=20)
    """Ways in which the asset may be used, as values of inputs. The first is the nominal one."""
