"""The departure of a holiday from an ordinary day, which is learned from earlier holidays."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, root_mean_square

# These are prior variances. A departure is modelled as response * gap + shape + noise. The response and the shape each
# have a part that all the days share, and a part that belongs to one holiday's name. The shape and the noise are
# measured in units of the root mean square departure.
SHARED_RESPONSE, OWN_RESPONSE, SHARED_SHAPE, OWN_SHAPE, NOISE = 0.1, 0.05, 0.5, 0.2, 0.3


def predict_departure(departures: Floats, gaps: Floats, names: Floats, prior_response: float) -> Floats:
    """Predict a day's departure from its ordinary forecast, by a Gaussian-process regression for each time of day.

    ``departures`` is (earlier days, times), with NaN where a departure is unknown. ``gaps`` and ``names`` have one more
    entry, for the day to predict. A gap is the weekly cycle's value on the week's rest day less its value on the day's
    own weekday. With no earlier days the result is ``prior_response * gap``, because a holiday looks much like a
    Sunday.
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
