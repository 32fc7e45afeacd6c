"""Takes a derived level apart: what each parent has added since its base, and what else has."""

from collections.abc import Iterator, Mapping

from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.formula import Form
from streamcalc.core.derived.layout import Layout, Valued
from streamcalc.core.derived.table import FORMULAS
from streamcalc.core.exact import ZERO, exactly, rounded
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import POINTS_PLACES, ClosedChain, ClosedChains, Points


@exactly
def taken_apart(
    wiring: Wiring,
    layout: Layout,
    valued: Valued,
    row: int,
    form: Form,
    *,
    runs_on: bool = False,
    ends: bool = False,
) -> ClosedChain:
    """At a cut. If the index `ends` there, its level is 0."""
    index, chain, inputs = wiring.indices[row], valued.chains[row], layout.inputs(row, valued.quotes)
    symbol, source = FORMULAS[index.kind].rest
    then = zip(index.parents, chain.base.parents, strict=False)
    parts = [Points(name, "price", form.weights[name] * (inputs[name] - was)) for name, was in then]
    parts += form.apart
    total, level = form.total(inputs), ZERO if ends else form.level(inputs)
    rest = total - chain.base.level - sum(each.points for each in parts)
    parts += Points(symbol or index.parents[0], source, rest), Points("(floor)", "price", level - total)
    points = [Points(p.symbol, p.source, own) for p in parts if (own := rounded(p.points, POINTS_PLACES))]
    parents = {n: (inputs[n], form.weights[n]) for n in index.parents}
    return ClosedChain(level, parents, points, runs_on)


def as_closed(
    families: Mapping[str, Family],
    rows: Mapping[str, slice],
    wiring: Wiring,
    layout: Layout,
    valued: Valued,
    forms: Mapping[int, Form],
    carried: list[Chain],
) -> Iterator[ClosedChains]:
    """Each family whose rows have `forms`. `carried` has the chains of the next day."""
    for name, own in rows.items():
        if own.start in forms:
            chains = [
                taken_apart(
                    wiring, layout, valued, row, forms[row], runs_on=carried[row].base.day < layout.day
                )
                for row in range(own.start, own.stop)
            ]
            yield ClosedChains(name, families[name], chains)
