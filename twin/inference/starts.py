"""Where `adaptive` sampling starts: around the design point of each of a limit state's smooth `pieces`, in
its `valleys`, and at what an `audit` has found.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from twin.inference.audit import FEW_DIMENSIONS, Missed
from twin.inference.centres import FURTHEST, centres_of, standardised
from twin.inference.corners import Corners
from twin.inference.floors import Valley
from twin.inference.kernels.lines import BEYOND_CARE
from twin.inference.mixture import Mixture
from twin.inference.trials import Trial
from twin.inference.valleys import NARROW, Valleys
from twin.numeric import Floats

_UNREPORTED = FURTHEST - 1  # no piece that is this far from a mode adds to a β of 10
_SLIGHT = -12.0  # the log of a piece's first-order pf over the largest, below which it gets no points
_MOST_SEARCHED = 600  # pieces times dimensions. For more, a search would cost more than all the sampling
_FAR_FROM_FAILING = 0.3  # of a piece's margin at the mode. A search that ends with more has found nothing
_SLIGHT_VALLEY = 1e-3  # of the likeliest valley, below which another gets no points
_WIDTHS = np.array([0.5, 4.0])  # of a valley's width: the stds of two Gaussians across it
# In standard deviations. Points follow the bends of a valley that is thin, and may never meet an elusive one.
_THIN, _ELUSIVE = 0.2, 0.03
_CHANCE = 10.0  # how many times too much a point or two of an audit may show by chance
_HIDDEN_SHARE = 3.0  # times the points of an ordinary region, for those that are harder to meet


class Start(NamedTuple):
    density: Mixture | None
    sketchy: bool = False  # it has regions whose shapes are not known
    expected: float = 0.0  # roughly the probability of those that points may fail to meet


def start_of(
    trial: Trial, corners: Corners, valleys: Valleys, missed: Missed | None, design: Floats
) -> Start:
    """Lines have found the point `design`. From here on the trial's points follow any thin valleys."""
    found = _valleys_of(trial, valleys)
    pieces = _around_pieces(trial, corners)
    if not (found or missed):
        return Start(pieces)
    parts = [(1.0, each) for each in (pieces, _around_design_point(trial, design)) if each]
    expected = sum(valley.probability for _, valley in found if valley.width < _ELUSIVE)
    if found:
        parts.append((_HIDDEN_SHARE, _around_valleys(trial, found)))
    if missed:
        parts.append((_HIDDEN_SHARE, _around_failures(trial, missed)))
        expected += missed.probabilities.sum() / _CHANCE
    is_plain = missed is None or any(valley.width < _THIN for _, valley in found)
    return Start(Mixture.blend(parts), not is_plain and trial.dimension <= FEW_DIMENSIONS, expected)


def _around_pieces(trial: Trial, corners: Corners) -> Mixture | None:
    """Unit Gaussians at the pieces' design points, under the heaviest mode and under the widest."""
    space = trial.space
    if len(corners.groups) < 2 or not space.drawn:
        return None
    widths = np.einsum("mii->mi", trial.posterior.charts[trial.modes, : space.sensed, : space.sensed])
    picks = sorted({int(trial.shares.argmax()), int(np.log(widths).sum(axis=1).argmax())})
    found = [_centres_of_pieces(trial, corners, pick) for pick in picks]
    centres = np.vstack(found)
    distances = np.linalg.norm(centres, axis=1)
    logs = log_ndtr(-distances) + np.log(trial.shares[picks]).repeat([len(each) for each in found])
    if not (near := distances < _UNREPORTED).any():
        return None
    # A corner holds far less than its distance says, so even a much further piece must have its points.
    kept = near & (logs > logs[near].max() + _SLIGHT)
    return _unit(trial, np.exp((logs[kept] - logs[kept].max()) / 2), centres[kept])


def _centres_of_pieces(trial: Trial, corners: Corners, pick: int) -> Floats:
    def scores_at(points: Floats) -> Floats:
        return trial.placed(points, np.full(len(points), pick))[0]

    drawn, inputs = trial.space.drawn, trial.inputs
    groups, rough = corners.nearest(trial.posterior.charts[trial.modes[pick]], inputs)
    if corners.many and len(groups) * drawn > _MOST_SEARCHED:
        return rough[:, -drawn:]
    centres = centres_of(lambda points: corners.constraints(inputs, scores_at(points)), groups, drawn)
    scores = scores_at(np.vstack([centres, np.zeros(drawn)]))
    own = corners.constraints(inputs, scores)[:, [group[-1] for group in groups]]
    # A piece may be undefined where it is not in force. The whole limit state then has to say.
    whole, is_undefined = trial.space.series(inputs, scores).min(axis=1), np.isnan(own.diagonal() + own[-1])
    margins = np.where(is_undefined, whole[:-1], own.diagonal())
    at_mode = np.abs(np.where(is_undefined, whole[-1], own[-1]))
    return np.asarray(centres[~(margins > _FAR_FROM_FAILING * at_mode)])


def _around_design_point(trial: Trial, design: Floats) -> Mixture | None:
    """Under the heaviest mode, and under the newest, which is the widest."""
    space, charts = trial.space, trial.posterior.charts[trial.modes[[trial.shares.argmax(), 0]]]
    centres = np.array([standardised(chart, design[: space.size]) for chart in charts])
    centres = centres[np.linalg.norm(centres, axis=1) < FURTHEST, space.size - space.drawn :]
    return _unit(trial, np.ones(len(centres)), centres) if len(centres) else None


def _valleys_of(trial: Trial, valleys: Valleys) -> list[tuple[int | None, Valley]]:
    """Each with its pick, or with None if it is wide, and so lies much alike under every mode."""
    if not valleys.within_reach(trial.posterior, trial.inputs):
        return []
    first = _valleys_under(trial, valleys, sorted({0, int(trial.shares.argmax())}))
    if all(valley.width > NARROW for _, valley in first):
        return [(None, valley) for _, valley in first]
    return [*_valleys_under(trial, valleys, np.argsort(-trial.shares).tolist())]


def _valleys_under(trial: Trial, valleys: Valleys, picks: list[int]) -> list[tuple[int, Valley]]:
    found: list[tuple[int, Valley]] = []
    trial.bends = {}
    for pick in picks:
        least = max([BEYOND_CARE, *(valley.probability for _, valley in found)]) * _SLIGHT_VALLEY
        under = valleys.under(trial.posterior, trial.modes[pick], trial.inputs, least)
        main = max(under, key=lambda valley: valley.probability, default=None)
        if main and main.bend and main.width < _THIN:
            trial.bends[pick] = bend = main.bend
            under = [each._replace(centre=each.centre - bend(each.centre[None])[0]) for each in under]
        found += [(pick, valley) for valley in under]
    return found


def _around_valleys(trial: Trial, valleys: list[tuple[int | None, Valley]]) -> Mixture:
    """Gaussians that are thin across each."""
    drawn, parts = trial.space.drawn, []
    for pick, valley in valleys:
        across, stds = valley.across[-drawn:], np.minimum(_WIDTHS * valley.width, 1.0)
        roots = np.eye(drawn) + np.multiply.outer(stds - 1, np.outer(across, across))
        thin = Mixture(np.ones(len(stds)) / len(stds), np.tile(valley.centre[-drawn:], (len(stds), 1)), roots)
        aimed = thin.picking(np.ones(1), 0) if pick is None else thin.picking(trial.odds, pick)
        parts.append((np.sqrt(valley.probability), aimed))
    return _in_dimension(Mixture.blend(parts), trial.dimension)


def _around_failures(trial: Trial, missed: Missed) -> Mixture:
    normal, size = missed.normal.copy(), trial.space.size
    for pick, bend in trial.bends.items():
        normal[missed.modes == pick] -= bend(normal[missed.modes == pick])
    drawn = range(size - trial.space.drawn, size)
    return _in_dimension(missed._replace(normal=normal).around(drawn, trial.odds), trial.dimension)


def _unit(trial: Trial, shares: Floats, centres: Floats) -> Mixture:
    return Mixture.unit(shares, np.pad(centres, ((0, 0), (0, trial.dimension - trial.space.drawn))))


def _in_dimension(mixture: Mixture, size: int) -> Mixture:
    """A lone mode needs no coordinate that picks it."""
    return Mixture(mixture.shares, mixture.means[:, :size], mixture.roots[:, :size, :size])
