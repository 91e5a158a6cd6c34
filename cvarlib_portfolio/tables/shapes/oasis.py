"""The tables of Open Results Data, as the Oasis Loss Modelling Framework writes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cvarlib_portfolio.tables import limits
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import is_just, normalised, words
from cvarlib_portfolio.tables.options import flag
from cvarlib_portfolio.tables.shapes import laws
from cvarlib_portfolio.tables.shapes.ambiguity import AmbiguousTableError
from cvarlib_portfolio.tables.shapes.gaps import fill_gaps
from cvarlib_portfolio.tables.shapes.periods import add_up_by_risk

SAMPLES = "Period SummaryId SampleId Loss"
CURVE = "--where EPType=3 --risk SummaryId --loss Loss --return-periods ReturnPeriod"
EVENTS = "--where SampleType=1 --rates EventRate --risk SummaryId --loss MeanLoss reads its means"
# The columns that tell each of the other tables, and what can be done with it.
OTHERS = {
    "moment period loss table (MPLT)": (
        "Period SummaryId SampleType MeanLoss",
        "--where SampleType=1 --period Period --periods N --risk SummaryId --loss MeanLoss reads "
        "its means, whose tail is thinner than that of the losses",
    ),
    "quantile period loss table (QPLT)": ("Period SummaryId Quantile Loss", ""),
    "exceedance probability table (EPT)": (
        "SummaryId EPCalc EPType ReturnPeriod",
        f"--where EPCalc=2 {CURVE} reads its aggregate curves with full uncertainty",
    ),
    "per-sample exceedance probability table (PSEPT)": (
        "SummaryId SampleId EPType ReturnPeriod",
        f"--where SampleId=1 {CURVE} reads the aggregate curves of one sample",
    ),
    "sample event loss table (SELT)": ("EventId SummaryId SampleId Loss", ""),
    "moment event loss table (MELT)": ("EventId SummaryId SampleType MeanLoss", EVENTS),
    "quantile event loss table (QELT)": ("EventId SummaryId Quantile Loss", ""),
    "average loss table (ALT)": ("SummaryId MeanLoss SDLoss", ""),
}
ALTERNATIVES = {
    "groupsetid": "each is one perspective (such as gross or net) at one level of summary",
    "sampletype": "1 is the analytical mean, and 2 the mean of the samples",
    "losstype": "1 and 3 are mean losses, and 2 is sampled with secondary uncertainty",
}
# Oasis writes PeriodWeight with six decimals.
WEIGHT_ROUNDING = 5.001e-7


def _has(cells: Cells, columns: str) -> bool:
    return set(normalised(columns).split()) <= set(map(normalised, cells.names))


def check_alternatives(cells: Cells) -> None:
    """Stop if rows that estimate the same loss in different ways would be added up or pooled."""
    if not any(is_just(name, "summary id|event id") for name in cells.names):
        return
    for name in cells.names:
        if not (meaning := ALTERNATIVES.get(words(name).replace(" ", ""))):
            continue
        kept = replace(cells, notes=[]).selected()
        # A LossType such as Fire or Theft is not Oasis's.
        if len(values := kept.categories(name)[1]) > 1 and all(map(str.isdecimal, values)):
            choices = [flag("where", f"{name}={value}") for value in sorted(values)[:9]]
            raise AmbiguousTableError(
                f"in Oasis tables, the values of {name} are alternatives and not parts: {meaning}",
                *(f"{choice} to read that one" for choice in choices),
            )


def is_sample_table(cells: Cells) -> bool:
    """Recognise the sample period loss table, and refuse the others unless flags explain them."""
    options = cells.options
    picks_columns = options.chosen and all(_has(cells, name) for name in options.chosen)
    if _has(cells, SAMPLES):
        others = {*map(normalised, options.roles)} - {
            "period",
            "periodweight",
            normalised(options.risk),
        }
        if others:
            raise ValueError(
                "an Oasis sample period loss table is read by Period and PeriodWeight, "
                f"not by {min(others)!r}; it needs no flags"
            )
        if any(normalised(name) in ("period", "year") for name, *_ in options.conditions):
            raise ValueError("--where cannot choose periods here: the others would count as zeros")
        return not picks_columns or bool(options.period)
    if not (options.period or options.return_periods or options.loss_columns):
        for name, (columns, use) in OTHERS.items():
            if _has(cells, columns):
                raise ValueError(
                    f"this is an Oasis {name}, which does not hold each period's losses. "
                    f"Give the sample period loss table (SPLT){use and '; or ' + use}"
                )
    return False


def read_samples(cells: Cells) -> pd.DataFrame:
    """Return a scenario for each period and sample. Oasis leaves out those with no loss."""
    options = cells.options
    risk, loss = cells.name(options.risk or "SummaryId"), cells.name(options.loss or "Loss")
    used = {*normalised(f"{SAMPLES} PeriodWeight").split(), normalised(risk), normalised(loss)}
    used |= {normalised(name) for name, *_ in options.conditions}
    cells = replace(
        cells, frame=cells.frame.loc[:, [normalised(name) in used for name in cells.names]]
    )
    for name in map(cells.name, ("Period", "SampleId")):
        cells.require(cells.column(name).numbers % 1 == 0, name, "it must be a whole number")
    cells.require(cells.column("Period").numbers > 0, cells.name("Period"), "periods start at 1")
    samples = _samples(cells)
    count, weights = _periods(cells, len(samples))
    cells = cells.selected()
    cells = cells.rows(np.isin(cells.column("SampleId").numbers, samples))
    periods, own = (cells.column(name).numbers.astype(int) for name in ("Period", "SampleId"))
    codes = (periods - 1) * len(samples) + np.searchsorted(samples, own)
    values = fill_gaps(cells, cells.amounts([loss]), [loss])[:, 0]
    losses = add_up_by_risk(cells, codes, count * len(samples), values, risk)
    losses.index = pd.MultiIndex.from_product(
        [range(1, count + 1), samples], names=["Period", "SampleId"]
    )
    cells.notes.append(
        f"Read an Oasis sample period loss table: {count:,} periods by {len(samples):,} sample(s), "
        f"and a risk for each {risk}. A negative SampleId is a statistic, not a sample."
    )
    if weights is None:
        return losses
    return laws.with_probabilities(losses, np.repeat(weights / len(samples), len(samples)))


def _samples(cells: Cells) -> np.ndarray:
    """Return the SampleIds that count: those chosen, or else all from 1 to the largest."""
    chosen = [
        "".join(each) for each in cells.options.conditions if normalised(each[0]) == "sampleid"
    ]
    scope = replace(cells, options=replace(cells.options, where=chosen), notes=[])
    found = np.sort(pd.unique(scope.selected().column("SampleId").numbers)).astype(int)
    if chosen and len(found) == 1:
        return found
    if not len(found := found[found > 0]):
        raise ValueError(
            "this Oasis sample period loss table has statistics (a negative SampleId) but no "
            "samples; --where SampleId=-1 reads the mean losses"
        )
    if chosen or len(found) == found[-1]:
        return found
    limits.check_size(found[-1], 1, limits.SCENARIOS, "the list of samples")
    cells.warnings.append(
        f"Only {len(found):,} of the SampleIds from 1 to {found[-1]:,} occur. The others are taken "
        "to have had no loss; if they were filtered out, give --where 'SampleId>0'."
    )
    return np.arange(1, found[-1] + 1)


def _periods(cells: Cells, samples: int) -> tuple[int, np.ndarray | None]:
    """Return the number of periods, and their probabilities if they differ."""
    periods, span = cells.column("Period").numbers.astype(int), cells.options.span
    if isinstance(span, range) and span.start != 1:
        raise ValueError("Oasis counts periods from 1, so give --periods as a number")
    count, last = len(span) if isinstance(span, range) else span, int(periods.max())
    limits.check_size(max(count or 0, last) * samples, 1, limits.SCENARIOS, "periods by samples")
    if count and count < last:
        raise ValueError(f"--periods is {count:,}, but the table has the period {last:,}")
    weights = np.zeros(last)
    if _has(cells, "PeriodWeight"):
        weights = laws.weights_of_periods(cells, cells.name("PeriodWeight"), periods - 1, last)
    is_listed = np.bincount(periods - 1) > 0
    if np.ptp(weights[is_listed]) == 0:
        weight = weights[-1]
        if count and weight and abs(1 / count - weight) > WEIGHT_ROUNDING:
            cells.warnings.append(f"--periods is {count:,}, though PeriodWeight is {weight:g}.")
        return count or _count_from(weight, last), None
    # One more period stands for those after the last that is listed.
    count = count or last + int(is_listed.all() and weights.sum() < 1 - last * WEIGHT_ROUNDING)
    weights, is_listed = np.pad(weights, (0, count - last)), np.pad(is_listed, (0, count - last))
    if is_listed.all():
        return count, laws.scale_to_one(cells, weights, "the PeriodWeights")
    shared = laws.share_the_rest(cells, weights[is_listed], (~is_listed).sum(), "the PeriodWeights")
    weights[is_listed], weights[~is_listed] = np.split(shared, [is_listed.sum()])
    return count, weights


def _count_from(weight: float, last: int) -> int:
    count = round(1 / weight) if weight > 1e-9 else 0
    fitting = [
        n for n in (count - 1, count, count + 1) if abs(n * weight - 1) <= n * WEIGHT_ROUNDING
    ]
    if count >= last and (abs(count * weight - 1) < 2e-7 or fitting == [count]):
        return count
    raise ValueError(
        f"a PeriodWeight of {weight:g} does not settle how many periods there are (the last one "
        f"listed is {last:,}); give --periods"
    )
