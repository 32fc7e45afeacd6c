"""The four measures of quality in Solactive India Quality Select (2.1, steps 3 to 5), and their scores."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from statistics import stdev

from msgspec import Struct
from msgspec.structs import asdict

from streamcalc.core.exact import ZERO
from streamcalc.core.model.field_rules import NonNegative, Signed
from streamcalc.review.candidates import Candidate
from streamcalc.review.decisions import Decisions

LOWER_IS_BETTER = ("debt_equity", "stability")


class Accounts(Candidate, frozen=True, kw_only=True):
    net_income: Signed | None
    equity: Signed | None
    debt: NonNegative | None
    eps: Signed | None
    eps_prev: Signed | None
    roe_1: Signed | None
    roe_2: Signed | None
    roe_3: Signed | None
    roe_4: Signed | None
    roe_5: Signed | None

    def metrics(self, min_years: int) -> dict[str, Decimal | None]:
        change = None if self.eps is None or self.eps_prev is None else self.eps - self.eps_prev
        years = [r for r in (self.roe_1, self.roe_2, self.roe_3, self.roe_4, self.roe_5) if r is not None]
        return {
            "roe": _ratio(self.net_income, self.equity),
            "eps_growth": _ratio(change, abs(self.eps_prev or ZERO)),
            "debt_equity": _ratio(self.debt, self.equity),
            "stability": stdev(years) if len(years) >= min_years else None,
        }


class ScoreWeights(Struct, frozen=True):
    """Parts of their sum, so that thirds and sixths are exact."""

    roe: NonNegative
    eps_growth: NonNegative
    debt_equity: NonNegative
    stability: NonNegative

    def problems(self) -> Iterator[str]:
        if not any(asdict(self).values()):
            yield "roe: at least one of the four weights must be above 0"


def composite_scores(
    pool: Sequence[Accounts], weights: ScoreWeights, min_years: int, decisions: Decisions
) -> dict[str, Decimal]:
    parts: dict[str, Decimal] = asdict(weights)
    metrics = [stock.metrics(min_years) for stock in pool]
    points = {stock.symbol: ZERO for stock in pool}
    for metric, part in parts.items():
        values = [each[metric] for each in metrics]
        for stock, value, score in zip(pool, values, _scores(values, metric in LOWER_IS_BETTER), strict=True):
            decisions.note(stock, **{metric: value, f"{metric}_score": score})
            points[stock.symbol] += part * score
    return {symbol: total / sum(parts.values()) for symbol, total in points.items()}


def _scores(values: list[Decimal | None], lower_is_better: bool) -> list[int]:
    """The pool's size, less one for each strictly better value. No value scores 1."""
    sign = -1 if lower_is_better else 1
    known = sorted(sign * value for value in values if value is not None)
    unknown = len(values) - len(known)
    return [1 if value is None else unknown + bisect_right(known, sign * value) for value in values]


def _ratio(numerator: Decimal | None, denominator: Decimal | None) -> Decimal | None:
    if numerator is None or denominator is None or denominator <= 0:
        return None
    return numerator / denominator
