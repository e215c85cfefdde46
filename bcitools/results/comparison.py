"""Statistical tests between conditions that were measured in the same subjects, for `bci compare`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bcitools.core.serial import OPTIONAL, Spec, jsonable
from bcitools.errors import DataError, listing
from bcitools.errors.library_warnings import caught_warnings
from bcitools.layout.figure import FigureSpec, Lines, Series
from bcitools.layout.report import Document, Rows, Table, labelled_rows, number
from bcitools.maths import Array
from bcitools.results.cohort import format_measure

UNNAMED_METRIC = "value"  # the metric's name when the input table does not give one


@dataclass
class HypothesisTest:
    """A test's statistic, p-value and degrees of freedom, with any corrections."""

    statistic: float
    p: float
    df: int | list[int] | None = field(default=None, metadata=OPTIONAL)
    p_holm: float | None = field(default=None, metadata=OPTIONAL)
    epsilon: float | None = field(default=None, metadata=OPTIONAL)  # the Greenhouse-Geisser correction of p
    p_uncorrected: float | None = field(default=None, metadata=OPTIONAL)

    @property
    def significant(self) -> bool:
        """Whether the Holm-corrected p-value is at most 0.05."""
        return self.p_holm is not None and self.p_holm <= 0.05


@dataclass(frozen=True)
class Pair:
    """The comparison of two conditions: the first minus the second.

    It holds the mean difference, its 95% t interval, Cohen's dz, and two paired tests.
    """

    conditions: tuple[str, str]
    difference: float
    difference_ci: tuple[float, float]
    effect_size: float | None
    paired_t: HypothesisTest
    wilcoxon: HypothesisTest


@dataclass(frozen=True)
class Condition:
    """One condition's value for each subject, with their mean and sample standard deviation."""

    mean: float
    sd: float
    values: Array


@dataclass(frozen=True)
class Comparison:
    """The tests between all the conditions of a table, and the report on them."""

    metric: str
    subjects: Sequence[str]
    conditions: dict[str, Condition]
    anova: HypothesisTest
    pairs: list[Pair]
    simulated: bool
    repeated_anova: HypothesisTest | None = field(default=None, metadata=OPTIONAL)  # needs three or more conditions
    unit: str | None = field(default=None, metadata=OPTIONAL)  # set when the values come from bci measure

    def _value(self, value: float) -> str:
        if self.unit is not None:
            return f"{value:.4g} {self.unit}".strip()
        return f"{value:.4g}" if self.metric == UNNAMED_METRIC else format_measure(self.metric, value)

    def sentence(self) -> str:
        """Return the headline, which compares the first two conditions.

        It does not pick the pair that differs most, because that would overstate the difference.
        """
        pair = self.pairs[0]
        first, second = pair.conditions
        relation = "cannot be told from"
        if pair.paired_t.significant:
            verb = "scores" if self.unit is None else "is"
            direction = "higher" if pair.difference > 0 else "lower"
            relation = f"{verb} {direction} than"
        means = " against ".join(self._value(self.conditions[name].mean) for name in pair.conditions)
        across = f"Across {len(self.subjects)} {'simulated subjects' if self.simulated else 'subjects'}"
        words = f"{across}, {first} {relation} {second}: {means} (paired t, p = {pair.paired_t.p_holm:.2g})."
        if len(self.pairs) == 1:
            return words
        differing = sum(1 for each in self.pairs if each.paired_t.significant)
        return f"{words} With Holm's correction, {differing} of the {len(self.pairs)} pairs differ."

    def rows(self) -> Rows:
        """Return each condition's mean and SD, and the ANOVAs."""
        means = [f"{name}: {self._value(own.mean)} (SD {self._value(own.sd)})" for name, own in self.conditions.items()]
        rows = labelled_rows(self.metric.replace("_", " "), means)
        repeated = self.repeated_anova
        if repeated:
            figures = _f_test_text(repeated)
            rows.append(("repeated measures", f"{figures}, with the Greenhouse-Geisser ε = {repeated.epsilon:.3f}"))
        if self.unit is None:
            test = _f_test_text(self.anova)
            rows.append(("ANOVA", f"{test}; this one-way test ignores that the same subjects are in each condition"))
        return rows

    def pair_table(self) -> Table:
        """Return a table with the difference and the tests for each pair of conditions."""
        p = "p (Holm)" if len(self.pairs) > 1 else "p"
        rows = [["pair", "difference", "95% interval", "paired t", p, "Wilcoxon", p, "Cohen's dz"]]
        for pair in self.pairs:
            interval = " to ".join(map(self._value, pair.difference_ci))
            figures = [pair.paired_t.statistic, pair.paired_t.p_holm, pair.wilcoxon.statistic, pair.wilcoxon.p_holm]
            tests = [f"{figure:.4g}".replace("nan", "n/a") for figure in figures]
            name = " − ".join(pair.conditions)
            rows.append([name, self._value(pair.difference), interval, *tests, number(pair.effect_size)])
        return Table(rows)

    def table(self, raw: bool = False) -> Table:
        """Return the values as subjects × conditions. With `raw`, numbers are not formatted."""
        columns = [own.values.tolist() for own in self.conditions.values()]
        if not raw:
            columns = [[self._value(value) for value in column] for column in columns]
        return Table([["subject", *self.conditions], *zip(self.subjects, *columns, strict=True)])

    def document(self) -> Document:
        """Return the whole report, to be printed as text."""
        return [self.sentence(), self.rows(), self.pair_table()]

    def sheets(self) -> list[FigureSpec]:
        """Return a figure with a line across the conditions for each subject, and their mean."""
        values = np.array([own.values for own in self.conditions.values()])
        x = np.arange(len(values))
        series = [Series("", x, row, style="faint") for row in values.T]
        series.append(Series("mean", x, values.mean(axis=1), style="both"))
        panel = Lines("", series, "", self.metric.replace("_", " "), ticks=list(self.conditions))
        return [
            FigureSpec("Subject by subject", [panel], 2 if len(values) < 4 else 1, "Each grey line is one subject.")
        ]

    def as_json(self) -> Spec:
        """Return the comparison for JSON. The keys of the first pair are repeated at the top level."""
        return {**jsonable(self.pairs[0]), **jsonable(self)}


def compare_conditions(
    table: Mapping[str, Array], subjects: Sequence[str], metric: str, simulated: bool = False
) -> Comparison:
    """Compare conditions by ANOVA, paired t tests and Wilcoxon signed-rank tests.

    `table` maps each condition to its values, in the order of `subjects`. The pairwise p-values get Holm's
    correction. Three or more conditions also get a repeated-measures ANOVA.
    """
    from scipy import stats

    if len(subjects) < 2:
        raise DataError("a comparison needs two or more subjects")
    with caught_warnings(), np.errstate(all="ignore"):  # zero variance gives NaN without a warning
        f = stats.f_oneway(*table.values())
        pairs = [_pair(table, one, other) for one, other in itertools.combinations(table, 2)]
    anova = HypothesisTest(f.statistic, f.pvalue, [len(table) - 1, len(table) * (len(subjects) - 1)])
    _holm_correct([pair.paired_t for pair in pairs])
    _holm_correct([pair.wilcoxon for pair in pairs])
    conditions = {name: Condition(own.mean(), own.std(ddof=1), own) for name, own in table.items()}
    repeated = repeated_anova(np.column_stack(list(table.values()))) if len(table) > 2 else None
    return Comparison(metric, subjects, conditions, anova, pairs, simulated, repeated)


def repeated_anova(values: Array) -> HypothesisTest:
    """Run a one-way repeated-measures ANOVA on an array of subjects × conditions.

    The p-value is corrected for non-sphericity by multiplying both degrees of freedom by ε (Greenhouse and
    Geisser, 1959). The degrees of freedom that are returned are the uncorrected ones.
    """
    from scipy import stats

    n, k = values.shape
    within = values - values.mean(axis=1, keepdims=True)
    residuals = within - within.mean(axis=0)
    covariance = residuals.T @ residuals
    with np.errstate(all="ignore"):
        f = n * (n - 1) * (within.mean(axis=0) ** 2).sum() / np.trace(covariance)
        epsilon = np.trace(covariance) ** 2 / ((k - 1) * (covariance**2).sum())
    df = [k - 1, (k - 1) * (n - 1)]
    p = stats.f.sf(f, *(epsilon * np.array(df)))
    return HypothesisTest(f, p, df, epsilon=epsilon, p_uncorrected=stats.f.sf(f, *df))


def _pair(table: Mapping[str, Array], one: str, other: str) -> Pair:
    from scipy import stats

    change = (table[one] - table[other]).round(12)  # so that equal differences tie
    n = len(change)
    mean = change.mean()
    sd = change.std(ddof=1)
    half_width = stats.t.ppf(0.975, n - 1) * sd / np.sqrt(n)
    t = stats.ttest_1samp(change, 0)
    return Pair(
        conditions=(one, other),
        difference=mean,
        difference_ci=(mean - half_width, mean + half_width),
        effect_size=mean / sd if change.std() > 1e-12 else None,
        paired_t=HypothesisTest(t.statistic, t.pvalue, n - 1),
        wilcoxon=HypothesisTest(*stats.wilcoxon(change)) if change.any() else HypothesisTest(0, 1),
    )


def _f_test_text(test: HypothesisTest) -> str:
    statistic = round(test.statistic, 12)  # equal means leave only a rounding error
    return f"F({listing(np.ravel(test.df or 0))}) = {statistic:.5g}, p = {test.p:.4g}"


def _holm_correct(tests: Sequence[HypothesisTest]) -> None:
    """Set each test's `p_holm` by Holm's (1979) step-down method. A p-value of NaN counts as 1."""
    p = np.nan_to_num([test.p for test in tests], nan=1)
    adjusted = 0.0
    for rank, i in enumerate(np.argsort(p, kind="stable")):
        adjusted = max(adjusted, min(1.0, (len(tests) - rank) * p[i]))
        tests[i].p_holm = adjusted
