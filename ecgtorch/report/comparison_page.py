"""Two models against each other: in a sentence, in a table, and on a page."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ecgtorch.english import counted
from ecgtorch.evaluation import Comparison
from ecgtorch.evaluation.comparison import EVERYONE
from ecgtorch.metrics.paired import MACRO
from ecgtorch.report.evaluation_words import meanings_of
from ecgtorch.report.figure_tables import MACRO_MEAN, STYLES
from ecgtorch.report.page import Page
from ecgtorch.report.style import BLUE, GREY, ORANGE

# A label's main figure is the first of these that it has.
_MAIN = ("auc", "c_index", "mae", "brier", "f1")
_LOWER_IS_BETTER = ("mae", "rmse", "brier", "error")
_MOST_DRAWN, _MOST_PRINTED = 40, 12
_INTERVALS = (
    "The difference is the second model's figure less the first's. Its 95 % interval comes from resampling the "
    "subjects, with both models on the same draws. It covers the choice of records, and not the luck of a training's "
    "seed. Of many intervals, one in twenty leaves out zero by chance. A label with under five subjects in a class "
    "gets none."
)


def _main_rows(table: pd.DataFrame) -> pd.DataFrame:
    ranks = table["metric"].map({name: rank for rank, name in enumerate(_MAIN)})
    return table[ranks == ranks.groupby([table["label"], table["group"]]).transform("min")]


def _verdict(row: Any, names: tuple[str, str]) -> str:
    """The better model; nothing if the interval holds zero or the figure has no better side."""
    if row.metric == "bias" or not (row.low > 0 or row.high < 0):
        return ""
    return names[(row.difference > 0) != (row.metric in _LOWER_IS_BETTER)]


def _difference(row: Any) -> str:
    _, factor, style = STYLES[row.metric]
    # A difference is far smaller than its two figures.
    style = ".4f" if style == ".3f" else style
    value, low, high = (f"{factor * x:+{style}}" for x in (row.difference, row.low, row.high))
    return f"{value} (too few subjects)" if math.isnan(row.low) else f"{value} ({low} to {high})"


def _as_text(table: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    rows = []
    for row in table.itertuples():
        title, factor, style = STYLES[str(row.metric)]
        about = {"Label": MACRO_MEAN if row.label == MACRO else row.label, "Group": row.group, "Count": row.count}
        figures = {
            f"{side}: {name}": format(factor * getattr(row, side), style)
            for side, name in zip("ab", names, strict=True)
        }
        rows.append(
            about | {"Figure": title} | figures | {"Difference": _difference(row), "Better": _verdict(row, names)}
        )
    text = pd.DataFrame(rows)
    return text.drop(columns="Group") if (table["group"] == EVERYONE).all() else text


def _overview(table: pd.DataFrame) -> pd.DataFrame:
    """Each label's main figure over all records, and for each group that of their mean if there is one."""
    main = _main_rows(table)
    return main[(main["group"] == EVERYONE) | (main["label"] == MACRO) | (main["label"] != MACRO).all()]


def headline_table(comparison: Comparison) -> pd.DataFrame:
    """For a terminal. Of many labels, it has only those in which the models differ."""
    rows = _overview(comparison.table)
    if "auc" not in set(comparison.table["metric"]):
        rows = comparison.table[comparison.table["metric"].isin([*_MAIN, "sensitivity", "specificity", "accuracy"])]
    elif (rows["label"] != MACRO).sum() > _MOST_PRINTED:
        rows = rows[(rows["label"] == MACRO) | (rows["low"] > 0) | (rows["high"] < 0)]
    return _as_text(rows, comparison.names)


def finding(comparison: Comparison) -> str:
    main = _main_rows(comparison.table)
    row: Any = next(main[main["group"] == EVERYONE].itertuples())
    (title, factor, style), (a, b) = STYLES[row.metric], comparison.names
    what = f"the mean {title} of the labels" if row.label == MACRO else f"the {title} of {row.label}"
    if math.isnan(row.low):
        verdict = "Too few subjects have it to tell which is better."
    elif better := _verdict(row, (a, b)):
        verdict = f"It is better for {better}."
    else:
        verdict = "These records do not show that either is better."
    return (
        f"In {counted(row.count, 'case')}, {what} is {factor * row.a:{style}} for {a} and {factor * row.b:{style}} for "
        f"{b}: a difference of {_difference(row)}. {verdict}"
    )


def _plot_differences(ax: Axes, rows: pd.DataFrame, titles: pd.Series, xlabel: str) -> None:
    for place, row in enumerate(rows.itertuples()):
        colour = ORANGE if row.low > 0 or row.high < 0 else GREY if math.isnan(row.low) else BLUE  # type: ignore[operator, arg-type]
        ax.plot([row.low, row.high], [place, place], color=colour, linewidth=1.4)  # type: ignore[arg-type]
        ax.plot(row.difference, place, "o", color=colour, markersize=4)  # type: ignore[arg-type]
    ax.axvline(0, linestyle=":", color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), [text[:32] for text in titles])
    ax.set(xlabel=xlabel, ylim=(len(rows) - 0.5, -0.5))
    ax.locator_params("x", nbins=5)


def _add_plots(page: Page, comparison: Comparison) -> None:
    rows = _overview(comparison.table)
    for metric, own in rows.groupby("metric", sort=False):
        overall = own[own["group"] == EVERYONE]
        overall = overall.loc[overall["positives"].fillna(overall["count"]).nlargest(_MOST_DRAWN).index.sort_values()]
        drawn = [(overall, overall["label"].replace(MACRO, MACRO_MEAN), "The differences over all records.")]
        for label, groups in list(own[own["label"].isin(own["label"][own["group"] != EVERYONE])].groupby("label"))[:4]:
            drawn.append(
                (groups, groups["group"], f"{'The mean of the labels' if label == MACRO else label}, in each group.")
            )
        for part, titles, caption in drawn:
            with page.figure(f"{caption} Orange intervals leave out zero.", 5.2, 1.0 + 0.22 * len(part)) as figure:
                _plot_differences(figure.subplots(), part, titles, f"{STYLES[str(metric)][0]}: b less a")


def comparison_page(comparison: Comparison, title: str) -> Page:
    (a, b), table = comparison.names, comparison.table
    page = Page(title, f"a is {a}, and b is {b}.", finding(comparison))
    page.cautions += comparison.notes
    page.heading("Differences")
    _add_plots(page, comparison)
    page.text(_INTERVALS)
    page.heading("All figures")
    text = _as_text(table, comparison.names)
    page.table(text, sortable=True)
    page.terms(meanings_of(list(text["Figure"].unique())))
    return page
