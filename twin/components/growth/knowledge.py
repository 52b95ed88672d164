"""All that is known of one flaw since it was new or repaired, and the forecast that follows from it.

Evidence reweights the built curves. When too few of them are left to resolve the risk, others are drawn about
the posterior (`redraw`), and the logged evidence is applied to those. The built ones are still kept up to
date: they cover the whole prior, which is what other components need to hear about (`sharing`).
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from twin.built import BuiltModel
from twin.components.growth.curves import CurveBank, Window
from twin.components.growth.forecast import SMALL_FORECAST, UNSEEN, Figures, FlawForecast, between_loads
from twin.components.growth.law import GrowthLaw
from twin.components.growth.loading import Loading, factor_at
from twin.components.growth.observations import Log, Observation, Observer
from twin.components.growth.posterior import FlawPosterior
from twin.components.growth.redraw import Draw, redraw
from twin.components.shared.posterior import Outside
from twin.config.sharing import Sharing
from twin.stored import StoredState

# A bank is thin if the top of pf's band is this many times its bottom (β ± 0.05 at β = 3), or if it has so
# few effective samples. The band does not matter while even its top is negligible (β = 6).
_WIDEST_BAND, _FEWEST_SAMPLES, _NEGLIGIBLE = 1.4, 100, 1e-9
_WIDEST_SMALL_BAND = 2.0  # a forecast that keeps few samples has a wider band, whatever the bank
# One finding may thin dozens of banks at once. These are β = 4.75, and β ± 0.2 at β = 4.
_NEGLIGIBLE_AMONG_MANY, _WIDEST_BAND_AMONG_MANY = 1e-6, 5.0
_REDRAWN, _REDRAWN_AMONG_MANY = 8192, 2048  # curves
_ALL_FORECASTS = 2**16  # samples, which the flaws that inform one another divide between them
_FEWEST_KEPT = 640
_RUNGS_KEPT = 12  # banks and forecasts under other loads
# Unmeasured neighbours follow their curves exactly, so a first measurement must be read in the same way, or a
# fast crack would be put down to wander that they are spared. This much only keeps a sharp reading from
# singling out a few samples.
_SHARED_WANDER = 0.02
_MORE_EVIDENCE = (
    1.25  # after a draw that did not help, the next waits for this much more, or for half a horizon
)
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def _kept(cache: dict[_Key, _Value], key: _Key, make: Callable[[], _Value]) -> _Value:
    """From a cache of the most recently used."""
    cache[key] = cache.pop(key) if key in cache else make()
    if len(cache) > _RUNGS_KEPT:
        del cache[next(iter(cache))]
    return cache[key]


class Start:
    """What the assets of a model have in common about a flaw that is new, or else one that is repaired."""

    def __init__(self, built: BuiltModel, name: str, repaired: bool, observer: Observer) -> None:
        growth, horizon = built.model.components[name].growth, built.model.horizon
        assert growth and horizon
        self._built, self._name, self._key = built, name, "repaired" if repaired else "initial"
        self.model, self.growth, self.horizon, self.observer = built.model, growth, horizon, observer
        shares = name in built.shared("sharing", lambda: Sharing(built.model)).ageing
        self._first_wander = min(growth.wander, _SHARED_WANDER) if shares else growth.wander
        self.prior = self.prior_on(CurveBank(built.growth(name)["banks"][repaired]))
        self.forecast = FlawForecast(self.prior.flaws(), growth.sfpof, horizon, remembered=4096, aimed=True)
        self.kept = max(_ALL_FORECASTS // len(built.model.of_kind("growth")), _FEWEST_KEPT)
        self.exponent = built.model.expand(growth.load_exponent).value if growth.load_exponent else 0.0
        self.forecasts: dict[Hashable, FlawForecast] = {}  # of the prior, under other loads

    def under(self, bank: CurveBank, rung: int) -> CurveBank:
        """The same samples, with their peak loads at this rung of `loading`'s ladder."""

        def grown() -> CurveBank:
            factor = factor_at(rung)
            points = self.law.points(bank.values, len(bank.rows), np.random.default_rng(0))
            return Draw(points, bank.weights).grown(self.law.under(factor, factor**self.exponent))

        return _kept(bank.loaded, rung, grown) if rung else bank

    def prior_on(self, bank: CurveBank) -> FlawPosterior:
        return FlawPosterior(bank, self.growth.wander, self._first_wander, bank.rows, bank.weights)

    @cached_property
    def law(self) -> GrowthLaw:
        built = self._built
        return GrowthLaw(built.model, self._name, built.tables, self._key, built.growth(self._name)["curves"])


class Knowledge:
    def __init__(self, start: Start) -> None:
        self.start = start
        self.built = start.prior  # the flaw's own evidence, on the built curves
        self.behind = False  # whether that lacks evidence which only the redrawn curves could explain
        self._redrawn: tuple[Draw, FlawPosterior] | None = None  # the same evidence, on those
        self.still_thin = False  # by the latest figures
        self._log: Log | None = ()
        self._tried: list[float] | None = (
            None  # the age and the count of readings at a draw that did not help
        )
        self._outside: tuple[list[str], Outside] | None = None
        self._informed: FlawPosterior | None = None
        self._focus: Window | None = None
        self._forecasts: dict[Hashable, FlawForecast] = {}  # with that focus, by load

    @property
    def own(self) -> FlawPosterior:
        """By the flaw's own evidence alone."""
        return self._redrawn[1] if self._redrawn else self.built

    @property
    def posterior(self) -> FlawPosterior:
        if self._informed is None:
            self._informed = self._inform(self.own)
        return self._informed

    @property
    def is_prior(self) -> bool:
        return self.posterior is self.start.prior

    @property
    def seen_at(self) -> float:
        """The age of the latest evidence; a guess where there is no log."""
        return self._log[-1].age if self._log else self.built.since or self.start.growth.until / 2

    @property
    def _among_many(self) -> bool:
        """Whether it shares an update's time with dozens of others."""
        return bool(self._outside) and self.start.kept < SMALL_FORECAST

    def learn(self, seen: Observation) -> bool:
        """False if the evidence cannot be explained. Then nothing changes."""
        observer = self.start.observer
        built = observer.apply(self.built, seen)
        redrawn = observer.apply(self._redrawn[1], seen) if self._redrawn else None
        if redrawn is None and (built is None or self.behind):
            return False
        self.built, self.behind = built or self.built, self.behind or built is None
        self._redrawn = (self._redrawn[0], redrawn) if self._redrawn and redrawn else None
        self._log = None if self._log is None else observer.logged(self._log, seen)
        self._informed, self._forecasts = None, {}
        return True

    def inform(self, names: list[str], outside: Outside | None) -> None:
        """Take what other components say of these variables."""
        if outside or self._outside:
            self._outside = (names, outside) if outside else None
            self._informed, self._forecasts = None, {}

    def forecast(self, window: Window, loading: Loading) -> FlawForecast:
        """At the next rung up. Where it keeps only some samples, it favours those that fail in the window."""
        posterior, start, rung = self.posterior, self.start, math.ceil(loading.ahead)
        past = min(loading.past, rung)
        if self.is_prior and rung == past == 0:
            return start.forecast
        kept = start.kept if self._outside else None
        focus = window if posterior.lead is not None or kept else None
        if focus != self._focus:
            self._focus, self._forecasts = focus, {}

        def made() -> FlawForecast:
            flaws = self._loaded(posterior, rung).flaws(focus, kept)
            lighter = start.under(posterior.bank, past) if past < rung else None
            remembered = 1024 if self.is_prior else 4
            return FlawForecast(flaws, start.growth.sfpof, start.horizon, remembered, past=lighter)

        return _kept(start.forecasts if self.is_prior else self._forecasts, (rung, past), made)

    def figures(self, age: float, severity: float, window: Window, loading: Loading) -> Figures:
        """They come from new curves, if those in hand have thinned out."""
        figures, self.still_thin = self._figures(age, severity, window, loading)
        if self.still_thin and self._may_redraw(age):
            self._redraw(window, math.ceil(loading.ahead))
            figures, self.still_thin = self._figures(age, severity, window, loading)
            self._tried = [age, self._count()] if self.still_thin else None
        if self._outside:
            error = self._outside[1].error
            return figures._replace(least=figures.least / error, most=figures.most * error)
        return figures

    def state(self) -> StoredState:
        state: StoredState = {"posterior": self.built.state(), "log": self._log, "tried": self._tried}
        if self._redrawn:
            draw, posterior = self._redrawn
            state["redrawn"] = {"draw": list(draw), "posterior": posterior.state(), "behind": self.behind}
        return state

    def restore(self, state: StoredState, before: "Knowledge") -> None:
        """`before` lends its redrawn curves, if they are the ones that are needed."""
        if state["posterior"]:
            self.built = self.start.prior.restored(state["posterior"])
        # A snapshot from before logs were kept holds its evidence only as weights of the built curves.
        log = state.get("log", None if state["posterior"] else ())
        self._log = None if log is None else tuple(Observation(*each) for each in log)
        self._tried = state.get("tried")
        if redrawn := state.get("redrawn"):
            draw = Draw(*map(np.array, redrawn["draw"]))
            held = before._redrawn if before.start is self.start else None
            same = held and np.array_equal(held[0].points, draw.points)
            bank = held[1].bank if held and same else draw.grown(self.start.law)
            prior = self.start.prior_on(bank)
            self._redrawn, self.behind = (draw, prior.restored(redrawn["posterior"])), redrawn["behind"]

    def _figures(self, age: float, severity: float, window: Window, loading: Loading) -> tuple[Figures, bool]:
        """And whether the bank behind them is thin."""
        forecast = self.forecast(window, loading)
        # Among many, or under a load that varies, a forecast seldom lasts long enough to pay for the two ends
        # of an interpolation.
        lasting = not self._among_many and loading == Loading()
        figures = forecast.at(age, severity, interpolated=lasting)
        if share := loading.ahead % 1:
            lighter = self.forecast(window, loading._replace(ahead=loading.ahead - share))
            figures = between_loads(lighter.at(age, severity, interpolated=False), figures, share)
        if forecast is self.start.forecast or not self.start.law.dimension:
            return figures, False
        if self._is_wide(figures, forecast) and loading == Loading() and not self._redraws_cheaply(age):
            figures = self._bounded_by_prior(figures, age, severity)
        return figures, self._is_wide(figures, forecast) or self.posterior.effective < _FEWEST_SAMPLES

    def _is_wide(self, figures: Figures, forecast: FlawForecast) -> bool:
        flaws = forecast.flaws
        widest = _WIDEST_BAND if len(flaws.rows) > SMALL_FORECAST * flaws.kin else _WIDEST_SMALL_BAND
        negligible = _NEGLIGIBLE
        if self._among_many:
            widest, negligible = _WIDEST_BAND_AMONG_MANY, _NEGLIGIBLE_AMONG_MANY
        return figures.most > max(widest * figures.least, negligible) and figures.ahead < 1

    def _bounded_by_prior(self, figures: Figures, age: float, severity: float) -> Figures:
        """Evidence cannot raise a probability by more than it has raised any one sample's weight."""
        posterior, prior = self.posterior, self.start.prior
        if posterior.lead is not None or posterior.bank is not prior.bank:
            return figures
        gain = np.max(posterior.weights / np.maximum(prior.weights, 1e-300)) / max(figures.alive, 1e-300)
        most = float(gain * (self.start.forecast.at(age, severity).most + UNSEEN))
        # Below 1%, a cumulative hazard and a probability are the same.
        return figures._replace(most=most) if figures.ahead < most < min(figures.most, 0.01) else figures

    def _redraw(self, window: Window, rung: int) -> None:
        def as_forecast(posterior: FlawPosterior) -> FlawPosterior:
            return self._loaded(self._inform(posterior), rung)

        start = max(self.built, self.own, key=lambda each: self._inform(each).effective)
        count = _REDRAWN_AMONG_MANY if self._among_many else _REDRAWN
        if redrawn := redraw(self.start.law, start, window, count, self._relearn, as_forecast):
            self._redrawn, self._informed, self._forecasts = redrawn, None, {}

    def _loaded(self, posterior: FlawPosterior, rung: int) -> FlawPosterior:
        return replace(posterior, bank=self.start.under(posterior.bank, rung)) if rung else posterior

    def _redraws_cheaply(self, age: float) -> bool:
        """In less time than a forecast on all of the built curves takes."""
        return self._among_many and self._may_redraw(age)

    def _may_redraw(self, age: float) -> bool:
        if self._log is None or age > self.start.growth.until:
            return False
        then, count = self._tried or (-math.inf, 0)
        return age >= then + self.start.horizon / 2 or self._count() > _MORE_EVIDENCE * count

    def _count(self) -> int:
        return sum(each.readings for each in self._log or ())

    def _relearn(self, bank: CurveBank) -> FlawPosterior | None:
        posterior: FlawPosterior | None = self.start.prior_on(bank)
        for seen in self._log or ():
            posterior = posterior and self.start.observer.apply(posterior, seen)
        return posterior

    def _inform(self, posterior: FlawPosterior) -> FlawPosterior:
        if self._outside is None:
            return posterior
        names, outside = self._outside
        scores = posterior.bank.scores(self.start.model, names)
        logs = outside.log_at(scores if len(posterior.rows) == len(scores) else scores[posterior.rows])
        logs -= logs.max()
        weights = np.exp(logs.clip(-600, None, out=logs), out=logs)
        weights *= posterior.weights
        weights /= weights.sum()
        return replace(posterior, weights=weights)
