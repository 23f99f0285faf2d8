"""The models of formats 1 to 3 as today's types.

Those formats held a tree of objects for each series. A kind that has since been retired is read as a ``Record``, and
the records of an estimator's series are then gathered into the arrays of format 4. This module knows today's classes
only by their kinds and their fields, as a saved file does.
"""

from __future__ import annotations

import io
import pickle
import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

_SHARED_KINDS = ("global", "trees", "siblings", "pretrained", "demandnet")  # One such model serves a whole panel.
_RETIRED = (
    *("series", "combination", "opening", "shared", "lesson", "packed", "record", "spreads", "weights", "handover"),
    *("configuration", "backtest_settings", "weight_settings", "distribution_settings", "adjustment"),
)
_ETS_FORMS = list(
    product(("additive", "multiplicative"), ("none", "linear", "damped"), ("none", "additive", "multiplicative"))
)
_SCAN_SETTINGS = 23  # The settings that were added to the outlier scan later are zero in a file without them.
_SPARE_ORIGINS = 20  # In updates, a converted backtest of cv="auto" gains this many origins before it loses any.
_MERGED_AT_ONCE = 2000  # The blocks of this many series are merged at a time, which bounds the memory.
_ALL = "forecasters"

Key = tuple[Hashable, Hashable]


@dataclass(eq=False)
class Record:
    """An object of a retired kind."""

    kind: str
    fields: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def get(self, name: str, default: object = None) -> Any:
        return self.fields.get(name, default)


def instantiate(cls: type, fields: Mapping[str, object]) -> object:
    """Return an object with these fields, without calling its constructor."""
    value: object = object.__new__(cls)
    vars(value).update(fields)
    return value


class Converter:
    def __init__(self, classes: Mapping[str, Any], read: Callable[[object], Any]) -> None:
        """``classes`` holds today's classes by their kinds, and ``read`` converts more plain data."""
        self._classes, self._read = classes, read
        self._kinds = {cls: kind for kind, cls in classes.items()}
        self._configs: dict[Hashable, Any] = {}
        self._descriptions: dict[int, tuple[object, str]] = {}

    def _get_kind(self, value: object) -> str | None:
        return self._kinds.get(type(value))

    def _build(self, kind: str, fields: Mapping[str, object]) -> Any:
        return instantiate(self._classes[kind], fields)

    def _make(self, kind: str, **fields: object) -> Any:
        return self._build(kind, fields)

    def convert(self, kind: str, fields: dict[str, Any]) -> Any:
        """Return an object whose own parts have been converted already."""
        record = Record(kind, fields)
        if kind in _RETIRED:
            return record
        if kind in ("ets", "theta", "averaged_arima", "random_walk"):
            block = self._convert_ets(record) if kind == "ets" else self._convert_adjusted(record)
            return self._make("block_of_one", block=block)
        if kind == "screening":
            return self._convert_detection(record)
        if kind == "roster":
            return self._convert_roster(record)
        if kind == "history":
            fields = {name: value for name, value in fields.items() if name not in ("panel", "key")}
        return self._build(kind, fields)

    # Local models. They keep their starting state and lose their current one, which the recursion gives again.

    def _convert_ets(self, old: Record) -> Any:
        opening = old.get("opening")
        return self._make(
            "ets_models",
            **_as_arrays(
                units=old["unit"],
                periods=old["initial"].shape[1] - 2,
                starts=old.get("first", 0),
                freedoms=old["freedom"],
            ),
            **_as_arrays(
                weights=old["weights"], sigmas=old["sigmas"], parameters=old["parameters"][:, :4], states=old["initial"]
            ),
            forms=np.array([[_ETS_FORMS.index(tuple(form)) for form in old["forms"]]], dtype=np.int8),
            openings=np.empty((1, 0, 0)) if opening is None else np.array([opening]),
        )

    def _convert_adjusted(self, old: Record) -> Any:
        own = old["adjustment"]
        arrays = _as_arrays(
            effects=own["effects"], periods=len(own["effects"]), is_relative=own["relative"], units=float(own["unit"])
        )
        common = {
            "adjustments": self._make("adjustments", **arrays, power=float(own["power"])),
            **_as_arrays(freedoms=old["freedom"]),
        }
        if old.kind == "theta":
            parameters = [old["initial"][0], old["alpha"], old["share"]]
            return self._make(
                "thetas", **common, **_as_arrays(parameters=parameters, offsets=old["offset"], sigmas=old["sigma"])
            )
        if old.kind == "random_walk":
            arrays = _as_arrays(
                lags=old["lag"], drifts=float(old["drift"]), drift_variances=old["drift_variance"], sigmas=old["sigma"]
            )
            return self._make("random_walks", **common, **arrays)
        arrays = _as_arrays(
            periods=old["period"],
            lags=old["lag"],
            parameters=old["parameters"],
            weights=old["weights"],
            sigmas=old["sigmas"],
        )
        return self._make("averaged_arimas", **common, **arrays)

    def _convert_detection(self, old: Record) -> Any:
        fields = {name: old[name] for name in ("detector", "values", "valid_from", "spans", "aside")}
        if old["is_final"] and old.get("settings") is not None:
            settings = np.pad(old["settings"], (0, _SCAN_SETTINGS - len(old["settings"])))
            arrays = {name: old[name] for name in ("state", "table", "owners", "judged")}
            fields |= {"state": self._make("scan_state", settings=settings, **arrays), "habits": old["habits"]}
        return self._make("detection", **{"state": None, "habits": None, **fields})

    # An estimator's series

    def _convert_roster(self, old: Record) -> Any:
        fits, layout, siblings = old["fits"], old["layout"], {}
        if old.get("siblings") is not None:  # A series that was taken from a panel gets back its key in that panel.
            siblings, key = old["siblings"]
            fits, layout = {key: next(iter(fits.values()))}, self._make("layout", **vars(layout), only_key=key)
        histories, groups = {key: fit["history"] for key, fit in fits.items()}, dict[Hashable, dict[Key, Any]]()
        for key, fit in fits.items():
            groups.setdefault(_ALL if key[0] == _ALL else key[1], {})[key] = fit["model"]
        models: dict[Hashable, Any] = {}
        for column, group in groups.items():
            model = self._gather(group, histories)
            models |= {(column, label): part for label, part in self._split_by_season(model).items()}
        fields = {"failures": old["failures"], "waiting": old["waiting"], "siblings": siblings, "rows_at_fit": {}}
        if old.get("is_format_1"):  # It may be a cell of a panel, which format 1 saved as an estimator for each series.
            fields["_derived"] = {"format 1": fits}
        steps = {key: fit["steps"] for key, fit in fits.items()}
        return self._make("fitted_panel", layout=layout, histories=histories, steps=steps, models=models, **fields)

    def _split_by_season(self, model: Any) -> dict[Hashable, Any]:
        """An AutoCombiner fits the series of each season as a panel of their own."""
        if self._get_kind(model) != "fitted_combination" or model.blocks[0].series[0].choices is None:
            return {None: model}
        groups: dict[Hashable, list[Key]] = {}
        for key in model.keys:
            groups.setdefault(tuple(vars(model.get_state(key).cleaning.season).values()), []).append(key)
        return {label: model if len(groups) == 1 else model.select(keys) for label, keys in groups.items()}

    def _gather(self, models: Mapping[Key, Any], histories: Mapping[Key, Any]) -> Any:
        """Return one ``PanelModel`` for the series' own models."""
        if any(isinstance(model, Record) for model in models.values()):
            return self._gather_combinations(models, histories)
        kinds = {self._get_kind(model) for model in models.values()}
        if kinds == {"block_of_one"}:
            first, *others = (model.block for model in models.values())
            return self._make("stacked_models", series=tuple(models), block=first.join(others) if others else first)
        if kinds == {"screened"} and all(self._get_kind(model.inner) in _SHARED_KINDS for model in models.values()):
            trained = next(iter(models.values())).inner.with_level_shifts([])
            return self._make("shared_models", models=dict(models), trained=trained)
        return self._make("pooled_models" if kinds == {"pooled_foreign"} else "separate_models", models=dict(models))

    # Combinations

    def _gather_combinations(self, models: Mapping[Key, Any], histories: Mapping[Key, Any]) -> Any:
        blocks, members, of_panel, pooled, priors = [], {}, dict[str, list[tuple[Key, int | None, Any]]](), {}, None
        empty = self._make(
            "fitted_combination", setup=None, blocks=(), panel_states={}, priors=None, pooled={}, trainings={}
        )
        for key, model in models.items():
            old, wrappers = self._unwrap(model)
            by_member = _list_models_by_member(key, old)
            block = self._convert_combination(key, old, wrappers, by_member, histories)
            for member in (member for member in block.members if member.learns_across_series):
                members[member.name] = member
                of_panel.setdefault(member.name, []).extend(by_member[member.name])
            if block.weights.is_pooled:
                pooled[tuple(block.names)] = self._make(
                    "pooled_weights", weights=block.weights, error_shape=block.error_shape
                )
            priors = priors or old.get("priors")
            blocks.append(block)
            if len(blocks) >= _MERGED_AT_ONCE:
                blocks = list(
                    self._make("fitted_combination", **vars(empty) | {"blocks": tuple(blocks)}).join([]).blocks
                )
        pooling, holds_out = (
            "global" if pooled else "partial" if priors else "local",
            blocks[0].config.policy.holds_out_panel_members,
        )
        setup = self._make(
            "panel_setup", members=tuple(members.values()), pooling=pooling, holds_out=holds_out, on_demand=()
        )
        states = {name: self._make_member_state(own, histories) for name, own in of_panel.items()}
        fields = {"setup": setup, "blocks": tuple(blocks), "panel_states": states, "priors": priors, "pooled": pooled}
        return self._make("fitted_combination", **vars(empty) | fields).join([])

    def _unwrap(self, model: Record) -> tuple[Record, dict[str, Record]]:
        """Return the combination, and the wrappers around it by their kinds."""
        wrappers = {}
        while model.kind != "combination":
            wrappers[model.kind] = model
            model = self._unpack(model) if model.kind == "packed" else model["inner"]
        return model, wrappers

    def _unpack(self, packed: Record) -> Record:
        """A large panel's combinations were compressed one by one, without their learners and their panel models."""

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> object:
                return packed["learners"][number]

        old, outside = (
            self._read(Unpickler(io.BytesIO(zlib.decompress(packed["data"]))).load()),
            packed.get("outside") or {},
        )
        if outside:
            shifts = old["detection"].level_shifts() if old.get("detection") else []
            pairs = zip(old["config"]["members"], old["models"], strict=True)
            old.fields["models"] = [
                outside[one.name].with_level_shifts(shifts) if one.name in outside else own for one, own in pairs
            ]
        return old

    def _make_member_state(self, models: Sequence[tuple[Key, int | None, Any]], histories: Mapping[Key, Any]) -> Any:
        current = {key: model for key, end, model in models if end is None}
        ranks: list[dict[Key, tuple[int, Any]]] = []
        counts: dict[Key, int] = {}
        for key, end, model in models:
            if end is not None:
                counts[key] = rank = counts.get(key, -1) + 1
                ranks += [{}] * (rank == len(ranks))
                ranks[rank][key] = end, model
        origins = [
            self._make(
                "open_origin",
                ends={key: end for key, (end, _) in own.items()},
                model=self._gather({key: model for key, (_, model) in own.items()}, histories),
            )
            for own in ranks
        ]
        return self._make("member_state", models=(self._gather(current, histories),), open_origins=tuple(origins))

    def _convert_combination(
        self,
        key: Key,
        old: Record,
        wrappers: dict[str, Record],
        by_member: dict[str, Any],
        histories: Mapping[Key, Any],
    ) -> Any:
        members, calibration = tuple(old["config"]["members"]), old.get("calibration")
        local = [member.name for member in members if not member.learns_across_series]
        config = self._convert_configuration(old["config"])
        return self._make(
            "block",
            config=config,
            members=members,
            listed=tuple(old.get("listed", ())),
            stride=int(old["stride"]),
            states={name: self._make_member_state(by_member[name], histories) for name in local},
            keys=(key,),
            series=(self._convert_series(old, wrappers, config, histories[key]),),
            backtests=self._convert_table(old),
            weights=self._convert_weights(old["weights"], [member.name for member in members]),
            interval_scales=None if calibration is None else np.array([[calibration.below, calibration.above]]),
            error_shape=old.get("error_shape"),
        )

    def _convert_series(self, old: Record, wrappers: dict[str, Record], config: Any, history: Any) -> Any:
        active, blend, choices, count = None, None, old.get("choices"), len(old["imputed"])
        if "opening" in wrappers:
            active = self._build(
                "active_periods", {name: value for name, value in wrappers["opening"].fields.items() if name != "inner"}
            )
        if "shared" in wrappers:
            lesson, share = wrappers["shared"]["lesson"], wrappers["shared"]["share"]
            blend = self._make("blend", network=lesson["model"], share=share, stretch=lesson.get("stretch", (1.0, 1.0)))
        if choices is not None and not config.policy.holds_out_panel_members:
            reasons = choices.reasons | (
                {"(network)": f"A network has {blend.share:.0%} of the weight."} if blend else {}
            )
            choices = self._make(
                "pool_notes", period=choices.period, reasons=reasons
            )  # Its signature is then outdated.
        retention, horizon = None, old["config"]["weighting"].get("by_horizon")
        if config.policy.holds_out_panel_members and not config.may_sit_out:
            window = _SPARE_ORIGINS * old["stride"] + count - int(old["table"]["keys"].values[:, 0].min(initial=count))
            retention = self._make("retention", fitted_at=count, spacing=1, window=window)
        season = old.get("season") or self._classes["season"].of(history.axis)
        return self._make(
            "series_state",
            cleaning=self._make(
                "cleaning", season=season, active=active, detection=old.get("detection"), imputed=old["imputed"]
            ),
            fit_steps=np.asarray(old["fit_steps"], dtype=np.int64),
            last_origin=int(old["open_origins"][-1][0]),
            estimated_at=int(old["estimated_at"]),
            non_negative=bool(old["config"]["distribution"].get("non_negative")),
            long_range_share=1.0 if horizon is None else float(horizon["strength"]),
            retention=retention,
            dropped=old["dropped"],
            notes=tuple(old.get("notes", ())),
            choices=choices,
            blend=blend,
        )

    def _convert_configuration(self, old: Record) -> Any:
        """Return one configuration for all the series whose own were the same."""
        backtest, weighting, distribution = old["backtest"], old["weighting"], old["distribution"]
        by_horizon = self._convert_by_horizon(weighting.get("by_horizon"))
        members = [(member.name, self._describe(member.learner)) for member in old["members"]]
        others = [value for name, value in weighting.fields.items() if name not in ("rule", "by_horizon")]
        label = repr((members, backtest.fields, vars(weighting["rule"]), others, by_horizon, distribution.fields))
        if label not in self._configs:
            has_floor = bool(distribution.get("non_negative"))
            self._configs[label] = self._make(
                "settings",
                members=tuple(old["members"]),
                policy=self._convert_policy(backtest),
                weighting=self._build("weighting", weighting.fields | {"by_horizon": by_horizon}),
                distribution=self._make(
                    "distribution",
                    intervals=distribution.get("intervals", "backtest"),
                    skewed=distribution.get("skewed", False),
                    non_negative=None if has_floor and not distribution.get("floor_stays") else has_floor,
                ),
                on_error=old["on_error"],
                unsuited=tuple(backtest.get("unsuited", ())),
                signature=("converted", len(self._configs)),
            )
        return self._configs[label]

    def _describe(self, learner: object) -> str:
        if id(learner) not in self._descriptions:  # The learner is kept, so that no other object can get its id.
            self._descriptions[id(learner)] = learner, repr(learner)
        return self._descriptions[id(learner)][1]

    def _convert_policy(self, old: Record) -> Any:
        cv, common = old.get("cv"), {"refit_every": old.get("refit_every", 1), "n_jobs": old.get("n_jobs")}
        if cv is None:
            own = {
                "most_origins": old.get("origins"),
                "earliest": old.get("earliest", 0),
                "estimates_once": old.get("one_pass", False),
            }
            return self._build("rolling_origins", common | own)
        if not isinstance(cv, str):
            return self._make("splitter_origins", **common, splitter=cv)
        if cv == "insample":
            return self._build("in_sample_origins", common)
        return self._make("auto_origins", **common, earliest=old["earliest"], default_horizon=old["default_horizon"])

    def _convert_by_horizon(self, old: Record | None) -> Any:
        return old and self._build(
            "weights_by_horizon", {name: value for name, value in old.fields.items() if name != "strength"}
        )

    def _convert_table(self, old: Record) -> Any:
        """The table had a row for each origin and step whose actual was known."""
        table, steps, count = old["table"], np.asarray(old["steps"], dtype=np.int64), len(old["imputed"])
        (row_ends, row_steps), values = table["keys"].values.T, table["values"].values
        waiting = np.array([end for end, _ in old["open_origins"] if end < count], dtype=np.int64)
        ends = np.union1d(row_ends, waiting)
        is_cell = np.isin(ends, waiting)[:, None] & (ends[:, None] + steps > count)
        forecasts, cells = (
            np.full((*is_cell.shape, len(old["models"])), np.nan),
            (ends.searchsorted(row_ends), steps.searchsorted(row_steps)),
        )
        is_cell[cells], forecasts[cells] = True, values
        offsets = None
        if table.get("spreads") is not None:
            offsets = tuple(
                self._make("quantile_offsets", ends=np.empty((1, 0), np.int32), values=np.empty((1, 0, len(steps), 6)))
                if own is None
                else self._make(
                    "quantile_offsets",
                    ends=own["ends"][None].astype(np.int32),
                    values=own["values"].take(steps - 1, axis=1, mode="clip")[None],
                )
                for own in table["spreads"]
            )
        arrays = _as_arrays(ends=ends.astype(np.int32), is_cell=is_cell, forecasts=forecasts, centres=0.0, units=1.0)
        return self._make("backtests", steps=steps, offsets=offsets, **arrays)

    def _convert_weights(self, old: Record, names: list[str]) -> Any:
        horizon, rules = old.get("by_horizon"), old["rules"]
        common = {name: old[name] for name in ("template", "per_step")} | {
            "names": tuple(names),
            "by_horizon": self._convert_by_horizon(horizon),
            "is_pooled": old.get("is_pooled", False),
            "log_odds": old.get("log_odds"),
            "long_range_shares": np.array([1.0 if horizon is None else float(horizon["strength"])]),
        }
        if not hasattr(old["template"], "_weigh_block"):
            return self._make("rule_weights", **common, rules=(rules,))
        steps = sorted(rules)
        arrays = _as_arrays(values=[rules[step].weights_ for step in steps], has_values=[True] * len(steps))
        return self._make("array_weights", **common, steps=np.array(steps), **arrays)


def _list_models_by_member(key: Key, old: Record) -> dict[str, list[tuple[Key, int | None, Any]]]:
    """Return each member's current model under None, and its models at the earlier origins that were still open."""
    origins = [
        (None, old["models"]),
        *((end, models) for end, models in old["open_origins"] if end < len(old["imputed"])),
    ]
    return {
        member.name: [(key, end, models[column]) for end, models in origins if models[column] is not None]
        for column, member in enumerate(old["config"]["members"])
    }


def _as_arrays(**values: object) -> dict[str, Any]:
    """Return each value as the array of a block of one series."""
    return {name: np.array([value]) for name, value in values.items()}
