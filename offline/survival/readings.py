"""A history with a row a reading, turned into what the twin would have seen at each."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from twin.components.survival.covariates import RANGE_MARGIN
from twin.components.survival.tracking import Smoother, normalise
from twin.contracts.survival import StoredRegimes, StoredSmoothing
from twin.numeric import Array, Floats

# As shares of the median age at failure.
_SPANS, _EARLY = np.array([0.02, 0.06, 0.18]), 0.15
_MAX_REGIMES = 12
MAX_LANDMARKS, _PER_LIFE = 60_000, 100


class Landmarks(NamedTuple):
    """Readings, in order of life and age, with the tracker's state after each."""

    life: Array
    age: Floats
    seen: Floats
    whole: Array
    features: Floats

    def rows(self, keep: Array) -> "Landmarks":
        return Landmarks(*(each[keep] for each in self))


def fit_smoothing(life: Array, age: Floats, x: Floats, typical_life: float) -> StoredSmoothing:
    """See `twin.components.survival.tracking`."""
    same = np.diff(life) == 0
    gaps = np.diff(age)[same]
    step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else typical_life
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    regime = _regimes((x - x.mean(axis=0)) / scale, same)
    groups = [x[regime == each] for each in np.unique(regime)]
    regimes: StoredRegimes = {
        "scale": scale,
        "means": np.array([each.mean(axis=0) for each in groups]),
        "stds": np.maximum([each.std(axis=0) for each in groups], 1e-4 * scale),
    }
    z = normalise(regimes, x)
    margin = RANGE_MARGIN * np.maximum(np.ptp(z, axis=0), 1)
    return {
        "spans": np.maximum(_SPANS * typical_life, step * np.array([0.5, 1.5, 4.5])),
        "early": max(_EARLY * typical_life, 2.5 * step),
        "step": step,
        **regimes,
        "reach": np.array([z.min(axis=0) - margin, z.max(axis=0) + margin]),
    }


def _regimes(z: Floats, same_life: Array) -> Array:
    """Tight clusters between which units keep switching. Left in, the switching would drown any wear."""
    single, sample = np.zeros(len(z), int), z[:: 1 + len(z) // 3000]
    most = min(_MAX_REGIMES, len(np.unique(sample, axis=0)) // 20)
    if z.shape[1] < 2 or most < 2:
        return single
    with threadpool_limits(1):
        if KMeans(most, n_init=1, random_state=0).fit(sample).inertia_ > 0.05 * sample.size:
            return single
        fits = [KMeans(count, n_init=4, random_state=0).fit(sample) for count in range(2, most + 1)]
        fits = [each for each in fits if _apart(sample, each.cluster_centers_, each.labels_)]
        if not fits:
            return single
        # A regime moves most sensors. A cluster that parts only one sensor's two values is no regime.
        left = np.array([(sample - each.cluster_centers_[each.labels_]).var(axis=0) for each in fits]) + 1e-12
        regime: Array = fits[int(np.argmax(np.median(left / left[-1], axis=1) < 1.5))].predict(z)
    return regime if (np.diff(regime) != 0)[same_life].mean() > 0.05 else single


def _apart(sample: Floats, centres: Floats, labels: Array) -> bool:
    """Whether every cluster is sizeable, and clear of every other along the line between them."""
    if np.bincount(labels, minlength=len(centres)).min() < 0.01 * len(sample):
        return False
    for i, j in combinations(range(len(centres)), 2):
        line = centres[i] - centres[j]
        if line @ line < 4 * sum((sample[labels == k] @ line).std() for k in (i, j)):
            return False
    return True


def track(
    smoothing: StoredSmoothing, life: Array, age: Floats, z: Floats, spans: Iterable[range]
) -> Landmarks:
    """Run a tracker over each span of rows. Of long spans, only every so many readings are kept."""
    spans = [span for span in spans if span]
    most = int(np.clip(MAX_LANDMARKS // max(len(spans), 1), 4, _PER_LIFE))
    ages, kept, rows = age.tolist(), [], []
    for span in spans:
        tracker, every = Smoother(smoothing), -(-len(span) // most)
        for row in span:
            tracker.add(ages[row], z[row])
            # Each life's own phase, so that no remaining life is favoured; a repeated age counts once.
            due = row == span[0] or (row + life[row]) % every == 0
            if due and (row == span[-1] or ages[row + 1] > ages[row]):
                kept.append(row)
                rows.append((tracker.seen, tracker.whole, tracker.features.copy()))
    seen, whole, features = map(np.array, zip(*rows, strict=True)) if rows else (np.zeros(0),) * 3
    return Landmarks(life[kept], age[kept], seen, whole.astype(bool), features)
