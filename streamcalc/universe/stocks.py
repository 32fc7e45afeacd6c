"""Each security's own trading up to a day, under all of its symbols and in the shares of that day."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from streamcalc.core.exact import Floats
from streamcalc.core.instants import ONE_DAY
from streamcalc.universe.companies import Companies, Company
from streamcalc.universe.trading import Trading

_PLAIN_TO_SEE = 1.25  # a smaller issue moves the price no more than a day's trading may
_LIKE_AN_ISSUE = 1.4  # a bonus of one for two is beyond it, and NSE's widest price band well within


class Stocks:
    """The arrays of `Trading` as far as `day`, with a line for each company."""

    def __init__(self, trading: Trading, companies: Sequence[Company], day: date) -> None:
        self._trading, self._day, self._end = trading, day, trading.after(day)
        self.days = trading.days[: self._end]
        self.symbols = [company.symbol_on(day) for company in companies]
        lines = list(map(trading.line, self.symbols))
        self.close, self.volume, self.value = (each[lines, : self._end] for each in self._arrays)
        self.in_bhavcopy = trading.in_bhavcopy[lines]
        self.adjusted_already: list[str] = []  # issues that a table of prices has allowed for
        for n, company in enumerate(companies):
            if company.symbols[-1][0] > date.min:
                self._join(n, [(since, symbol) for since, symbol in company.symbols if since <= day])
            for ex_date, ratio in company.issues:
                if ex_date <= day:
                    self._adjust(n, ex_date, float(ratio))
        self.has_row = ~np.isnan(self.close)

    def undo_later_issues(self, known: Companies) -> None:
        """A vendor restates all earlier days for an issue, so they would not match the shares of `day`."""
        for n, symbol in enumerate(self.symbols):
            closes = self._trading.close[self._trading.line(symbol)]
            company = known.named(symbol, self._day)
            for ex_date, ratio in company.issues:
                is_later = ex_date > self._day and company.symbol_on(ex_date) == symbol
                if is_later and self._is_adjusted(n, closes, ex_date, float(ratio)):
                    self.close[n] *= float(ratio)
                    self.volume[n] /= float(ratio)

    def jumps(self, since: date) -> list[str]:
        """The closes that are far from the day before's, although known issues are allowed for."""
        first = self._trading.after(since - ONE_DAY)
        moves = abs(np.diff(np.log(self.close[:, first:])))
        return [
            f"{self.symbols[n]} on {date.fromordinal(self.days[first + column + 1])}"
            for n, column in np.argwhere(moves > np.log(_LIKE_AN_ISSUE))
        ]

    @property
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        return self._trading.close, self._trading.volume, self._trading.value

    def _join(self, n: int, symbols: list[tuple[date, str]]) -> None:
        """From the latest symbol back, each has the days before the next took over."""
        trading, end = self._trading, self._end
        for since, symbol in symbols[::-1]:
            line = trading.line(symbol)
            if not np.isnan(trading.close[line, :end]).all():  # else a vendor has it all under a later symbol
                self._copy(n, line, end)
                self.in_bhavcopy[n] |= trading.in_bhavcopy[line]
            end = trading.after(since - ONE_DAY) if since > date.min else 0
        self._copy(n, trading.line(""), end)  # before that, the symbol was another company's

    def _copy(self, n: int, line: int, end: int) -> None:
        for own, whole in zip((self.close, self.volume, self.value), self._arrays, strict=True):
            own[n, :end] = whole[line, :end]

    def _adjust(self, n: int, ex_date: date, ratio: float) -> None:
        end = self._trading.after(ex_date - ONE_DAY)
        if not self._is_adjusted(n, self.close[n], ex_date, ratio):
            self.close[n, :end] /= ratio
            self.volume[n, :end] *= ratio

    def _is_adjusted(self, n: int, closes: Floats, ex_date: date, ratio: float) -> bool:
        """Whether a table of prices fails to fall at an issue. If so, that is noted."""
        if self.in_bhavcopy[n] or max(ratio, 1 / ratio) < _PLAIN_TO_SEE:
            return False
        end = self._trading.after(ex_date - ONE_DAY)
        before, after = (part[~np.isnan(part)] for part in np.split(closes, [end]))
        if not (len(before) and len(after) and np.log(before[-1] / after[0]) / np.log(ratio) < 0.5):
            return False
        self.adjusted_already.append(f"{self.symbols[n]} on {ex_date}")
        return True
