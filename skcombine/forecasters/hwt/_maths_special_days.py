"""How a holiday differs from an ordinary day, learned from earlier holidays."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, root_mean_square

# Prior variances. The first two are of the response to the rest-day gap, the others in units of
# the typical departure: shared by all such days, own to one name, and noise.
SHARED_RESPONSE, OWN_RESPONSE, SHARED_SHAPE, OWN_SHAPE, NOISE = 0.1, 0.05, 0.5, 0.2, 0.3


def predict_departure(departures: Floats, gaps: Floats, names: Floats, prior_response: float) -> Floats:
    """The next day's departure from its ordinary forecast, by Gaussian-process regression per time of day.

    ``departures`` is (earlier days, times), NaN where unknown. ``gaps`` and ``names`` have one more
    entry, for the next day; a gap is how far the week's rest day lies from that weekday. With no
    earlier days the answer is ``prior_response`` times the gap: a holiday looks much like a Sunday.
    """
    prior = prior_response * gaps
    unit = root_mean_square(departures)
    if not unit:
        return prior[-1] * np.isnan(departures).all()
    same = names[:, None] == names[None, :]
    scaled = gaps.T / unit
    covariance = scaled[:, :, None] * scaled[:, None, :] * (SHARED_RESPONSE + OWN_RESPONSE * same)
    covariance += SHARED_SHAPE + OWN_SHAPE * same
    surprises = (departures - prior[:-1]).T
    noise = np.where(np.isnan(surprises), 1e12, NOISE)[:, :, None] * np.eye(len(departures))
    weights = np.linalg.solve(covariance[:, :-1, :-1] + noise, covariance[:, :-1, -1:])[:, :, 0]
    return prior[-1] + np.sum(weights * np.nan_to_num(surprises), axis=1)
