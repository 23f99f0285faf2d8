"""Any sequence of updates, revisions, new series, reorderings and saves leaves a panel's model sound.

The machine keeps a table of the rows that it has sent, and two models. One gets each change as it is. The other gets
the rows shuffled, and is saved and loaded at times. The two must agree, and both must agree with the table.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster

import skcombine as sk

MONTHS = pd.period_range("2015-01", periods=120, freq="M")
MODELS = {
    "auto": sk.AutoCombiner(
        exclude=["network", "trees"],
        outliers="keep",
        extra_forecasters=[("last", NaiveForecaster()), ("demandnet", sk.DemandNetForecaster())],
    ),
    "combiner": sk.Combiner(
        [("last", NaiveForecaster()), ("ets", sk.ETSForecaster())], intervals="calibrated", pooling="partial"
    ),
}


def draw_demand(number):
    rng = np.random.default_rng(number)
    rate = [0.6, 30, 400][number % 3] * (1 + 0.3 * np.sin(np.arange(len(MONTHS)) * np.pi / 6))
    return pd.Series(rng.poisson(rate).astype(float), MONTHS)


def make_panel(series):
    return pd.concat(series, names=["item", "month"]).to_frame("sales")


class PanelMachine(RuleBasedStateMachine):
    def __init__(self, model):
        super().__init__()
        self.plain, self.other = model.clone(), model.clone()

    def send(self, series, update_params):
        rows = make_panel(series)
        self.plain.update(rows, update_params=update_params)
        self.other.update(rows.sample(frac=1, random_state=len(rows)), update_params=update_params)

    @initialize(starts=st.lists(st.integers(0, 16), min_size=2, max_size=4))
    def fit(self, starts):
        self.sent = {number: draw_demand(number)[start:40] for number, start in enumerate(starts)}
        self.plain.fit(make_panel(self.sent), fh=3)
        self.other.fit(make_panel(dict(reversed(self.sent.items()))), fh=3)

    @rule(count=st.integers(1, 3), every=st.integers(1, 2), update_params=st.booleans())
    def update_some_series(self, count, every, update_params):
        new = {key: draw_demand(key)[y.index[-1] + 1 :][:count] for key, y in list(self.sent.items())[::every]}
        self.sent |= {key: pd.concat([self.sent[key], rows]) for key, rows in new.items()}
        self.send(new, update_params)

    @rule(place=st.integers(0, 10), back=st.integers(1, 6), update_params=st.booleans())
    def revise(self, place, back, update_params):
        key = place % len(self.sent)
        self.sent[key] = y = self.sent[key].copy()
        y.iloc[-back] += 1
        self.send({key: y.iloc[[-back]]}, update_params)

    @rule(count=st.integers(20, 36), update_params=st.booleans())
    def add_a_series(self, count, update_params):
        key = len(self.sent)
        self.sent[key] = draw_demand(key)[: self.sent[0].index[-1]][-count:]
        self.send({key: self.sent[key]}, update_params)

    @rule()
    def send_everything_again_in_another_order(self):
        self.other.update(make_panel(dict(reversed(self.sent.items()))), update_params=False)

    @rule()
    def save_and_load(self):
        self.other = pickle.loads(pickle.dumps(self.other))

    @invariant()
    def the_models_agree_with_each_other_and_with_the_rows(self):
        quantiles = self.plain.predict_quantiles(alpha=[0.1, 0.5, 0.9]).sort_index()
        assert_allclose(self.other.predict_quantiles(alpha=[0.1, 0.5, 0.9]).sort_index(), quantiles, rtol=1e-6)
        assert (np.diff(quantiles, axis=1) >= 0).all()
        members = self.other.predict_members()
        for key, y in self.sent.items():
            assert list(quantiles.loc[key].index) == [y.index[-1] + step for step in (1, 2, 3)]
            assert quantiles.loc[key].iloc[:, 1].between(0, 2 * y.max() + 1).all()
            assert_allclose(members.loc[key, "last"], y.iloc[-1])
        assert_allclose(self.other.weights_.sum(axis=1), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcombine.exceptions.SkcombineWarning")
@pytest.mark.parametrize("name", MODELS)
def test_any_sequence_of_calls_leaves_the_model_sound(name):
    seeded = settings(
        max_examples=4,
        stateful_step_count=7,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=["generate"],  # To shrink a failing sequence, which takes minutes, leave this argument out.
    )
    run_state_machine_as_test(lambda: PanelMachine(MODELS[name]), settings=seeded)
