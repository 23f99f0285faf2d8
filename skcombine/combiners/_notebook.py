"""The short report that a fitted combiner shows in a notebook.

It is written with the standard library alone, because a notebook shows it without any of our extras installed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, cast

from skcombine.combiners._assessment import assess, format_share

if TYPE_CHECKING:
    from sktime.forecasting.base import BaseForecaster as _Host

    from skcombine.combiners._base_combiner import BaseCombiner
else:
    _Host = object  # A mixin that inherited sktime's default tags would override the tags of the classes after it.

_MOST_SERIES, _MOST_MEMBERS = 5, 8
_CELL = 'style="text-align: left; padding: 0.2em 1em 0.2em 0"'


class WithNotebookReport(_Host):
    """Once it is fitted, the combiner shows its short report, with sktime's diagram of its parameters folded below.

    Notebooks call ``_repr_mimebundle_``, and a few other viewers call ``_repr_html_``. sktime implements the two
    separately, so both are replaced. Both still obey ``set_config(display="text")``.
    """

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        if "text/html" in bundle and self.is_fitted:
            bundle["text/html"] = render_short_report(cast("BaseCombiner", self), bundle["text/html"])
        return bundle

    @property
    def _repr_html_(self) -> Callable[[], str]:
        if self.get_config()["display"] != "diagram":
            raise AttributeError('_repr_html_ exists only under set_config(display="diagram").')
        return lambda: self._repr_mimebundle_()["text/html"]


def render_short_report(combiner: BaseCombiner, diagram: str = "") -> str:
    """Return HTML with the backtest's accuracy, the weights, and the series that need attention."""
    assessment = assess(combiner)
    errors, count = assessment.errors, len(assessment.series)
    parts = [
        f"<p><strong>{escape(type(combiner).__name__)}</strong>, fitted on {count:,} series. "
        f"{escape(assessment.summarize_accuracy())}</p>"
    ]
    if errors.scored:
        rows = [
            ("Combination", format_share(errors.wape), format_share(errors.bias, True)),
            ("Seasonal naive", format_share(errors.naive_wape), format_share(errors.naive_bias, True)),
        ]
        parts.append(_render_table(("Backtest", "WAPE", "Bias"), rows))
        if not assessment.is_fair:
            parts.append("<p>The weights were learned from the same backtest, so its error may be optimistic.</p>")
    weights = [f"{name} {weight:.2f}" for name, weight in assessment.weights.dropna().items()]
    if weights:
        more = f", and {len(weights) - _MOST_MEMBERS} more" if len(weights) > _MOST_MEMBERS else ""
        parts.append(f"<p>Mean weights: {escape(', '.join(weights[:_MOST_MEMBERS]))}{more}.</p>")
    attention = list(combiner.failed_series_.items())
    attention += [(one.name, " ".join(own.detail for own in one.concerns)) for one in assessment.series if one.concerns]
    if attention:
        heading = f"Series that need attention ({min(len(attention), _MOST_SERIES)} of {len(attention):,})"
        shown = [(assessment.describe(name), why) for name, why in attention[:_MOST_SERIES]]
        parts.append(_render_table((heading, "Why"), shown))
    parts.append(
        f"<p>Outliers treated as missing: {len(assessment.outliers):,}. See <code>anomalies_</code> for those, and "
        "<code>summary()</code> for each member's errors.</p>"
    )
    if diagram:
        parts.append(f"<details><summary>Parameters</summary>{diagram}</details>")
    return f"<div>{''.join(parts)}</div>"


def _render_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def render_row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag} {_CELL}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    # These classes stop a notebook from reading the dollar signs in a name as mathematics.
    body = render_row("th", header) + "".join(render_row("td", row) for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
