"""An account's statement: where it stands, ahead of its history."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from rck_alloc.data.time.dates import show, years_since_first
from rck_alloc.engine.results.record import Record
from rck_alloc.report import allocation, figures, sentences
from rck_alloc.report.allocation import Advice, cash_target, weight_text
from rck_alloc.report.formats import MISSING, Column, decimal, formatted, percent
from rck_alloc.report.section import Finding, Group, Note, Section, Tiles
from rck_alloc.report.style import DATES, INK, PERCENT, Colours, Figure, label, new_figure, thinned
from rck_alloc.risk.drawdowns import underwater

FEWEST_YEARS = 1.0  # A shorter record gets no figures by the year.
PROMISE_TITLE = "Falls against the promise"


@dataclass(frozen=True, eq=False)
class Statement:
    """Where an account stands at its last close.

    Attributes:
        today: Its `Allocation`.
        shares: What it holds before today's orders, by asset.
        prices: What a share of each asset is worth.
        on_paper: Those shares were worked out, and not shown by a broker.
        set_aside: The money among those holdings that is to be withdrawn.
        paper_wealth: The same strategy with every order filled on paper. It is None if the account
            has been given no holdings since it opened, and so is that itself.
    """

    today: Advice
    shares: pd.Series
    prices: pd.Series
    on_paper: bool
    paper_wealth: pd.Series | None = None
    set_aside: float = 0.0


def is_young(run: Record) -> bool:
    """Return whether the record is too short for figures by the year."""
    return bool(years_since_first(run.wealth.index)[-1] < FEWEST_YEARS)


def holdings_table(statement: Statement) -> pd.DataFrame:
    """Return each asset that is held or wanted, and the cash, against their targets."""
    rows = _holdings(statement)
    share_format = "{:,.2f}" if statement.on_paper else "{:,.10g}"
    columns = {
        "shares": Column("Shares", partial(_unless_cash, share_format)),
        "price": Column("Price", partial(_unless_cash, "{:,.6g}")),
        "value": Column("Value", decimal),
        "weight": Column("Weight", weight_text),
        "target": Column("Target", weight_text),
    }
    orders = statement.today.orders
    is_off_target = (rows["after"] - rows["target"]).abs() > 5e-4
    if orders is not None and len(orders) and is_off_target.any():
        columns["after"] = Column("After the orders", weight_text)
    return formatted(rows, columns)


def _unless_cash(template: str, value: float) -> str:
    return MISSING if np.isnan(value) else template.format(value)


def _share_values(statement: Statement) -> pd.Series:
    """Return what a share, or a whole contract, of each asset is worth."""
    multipliers = pd.Series(statement.today.futures, dtype=float)
    return statement.prices * multipliers.reindex(statement.prices.index, fill_value=1)


def _holdings(statement: Statement) -> pd.DataFrame:
    today = statement.today
    balance = today.balance or 0.0
    share_values = _share_values(statement)
    values = statement.shares * share_values
    shares_after = statement.shares.copy()
    if today.orders is not None:
        shares_after[today.orders.index] = today.orders["shares_after"]
    assets = pd.DataFrame(
        {
            "shares": statement.shares,
            "price": statement.prices,
            "value": values,
            "target": today.targets,
            "after": shares_after * share_values,
        }
    )
    is_held_or_wanted = (assets[["value", "target", "after"]].abs() > 1e-6).any(axis=1)
    assets = assets[is_held_or_wanted].sort_values(["value", "target"], ascending=False)
    paid_for = values.drop(list(today.futures)).sum()
    rows = pd.concat([assets.rename(index=str), _money_rows(statement, balance - paid_for)])
    rows[["weight", "after"]] = rows[["value", "after"]] / (balance if balance > 0 else np.nan)
    return rows.rename_axis("asset")


def _money_rows(statement: Statement, uninvested: float) -> pd.DataFrame:
    """Return the cash as the broker has it, and the sums that lead from there to the balance."""
    today = statement.today
    set_aside = statement.set_aside
    rows = {
        "(cash)": {
            "value": round(uninvested + set_aside - today.owed, 8) + 0.0,
            "target": cash_target(today),
            "after": (today.cash_after or 0.0) + set_aside,
        }
    }
    for name, value in {"(owed)": today.owed, "(set aside)": -set_aside}.items():
        if value:
            rows[name] = {"value": value, "after": value}
    return pd.DataFrame.from_dict(rows, orient="index")


def holdings_source(statement: Statement) -> str:
    """Return a sentence on where the holdings come from."""
    date = show(statement.today.date)
    if statement.on_paper:
        return f"Holdings on paper: no statement was given for {date}, so orders count as filled."
    return f"Holdings as given for {date}, before today's orders."


def so_far(run: Record) -> str:
    """Return what the account has made in all, in words, with no figure by the year."""
    opening = show(run.wealth.index[0])
    if len(run.wealth) < 2:
        return f"It opened on {opening}, and has no history yet."
    max_drawdown = underwater(run.wealth.to_numpy()).max()
    return (
        f"Since it opened on {opening} it has returned {percent(run.wealth.iloc[-1] - 1, 2)} in "
        f"all, with a max drawdown of {percent(max_drawdown)}. {_in_money(run)}"
    )


def _in_money(run: Record) -> str:
    """Return a sentence that leads from the opening sum to today's balance."""
    first = run.bars.iloc[0]
    opening_sum = first["balance"] / (first["wealth"] * first["units"])
    net_flows = run.bars["flow"].sum()
    balance = run.balance.iloc[-1]
    gain = balance - opening_sum - net_flows
    flows = ""
    if abs(net_flows) > 0.005:
        kind = "deposits" if net_flows > 0 else "withdrawals"
        flows = f", net {kind} of {decimal(abs(net_flows))}"
    outcome = "gain" if gain >= 0 else "loss"
    # The head of the statement has the balance before today's orders, which is a little more.
    after_costs = ", after the costs of today's fills" if run.bars["costs"].iloc[-1] > 0 else ""
    return (
        f"The opening sum of {decimal(opening_sum)}{flows} and a {outcome} of "
        f"{decimal(abs(gain))} make today's balance of {decimal(balance)}{after_costs}."
    )


def against_paper(run: Record, statement: Statement) -> str:
    """Return a sentence on how far the account is from the same strategy on paper."""
    if statement.paper_wealth is None:
        return "It has been given no holdings since it opened, so it is the strategy on paper."
    on_paper = statement.paper_wealth.iloc[-1]
    wealth = run.wealth.iloc[-1]
    gap = wealth - on_paper
    money = gap * run.balance.iloc[-1] / wealth if wealth > 0 else np.nan
    side = "ahead" if gap >= 0 else "behind"
    causes = "Fills, lots, fees and missed orders make that gap."
    if statement.today.questions:
        causes = "That gap includes what the open questions are about."
    return (
        f"The same strategy on paper has returned {percent(on_paper - 1, 2)}, so the real account "
        f"is {abs(gap) * 100:.2f} points {side}, which is {decimal(abs(money))} in money. {causes}"
    )


def _tiles(run: Record, statement: Statement) -> Tiles:
    today = statement.today
    balance = today.balance or 0.0
    tiles = {"Balance": decimal(balance)}
    if balance > 0:
        tiles["Invested"] = percent(statement.shares.abs() @ _share_values(statement) / balance)
    if today.floor is not None:
        tiles["The guard's floor"] = decimal(today.floor * balance)
    tiles["Return since opening"] = percent(run.wealth.iloc[-1] - 1)
    if statement.paper_wealth is not None:
        tiles["The same on paper"] = percent(statement.paper_wealth.iloc[-1] - 1)
    return Tiles(tiles | {"Open questions": str(len(today.questions))})


def statement_sections(run: Record, statement: Statement, colours: Colours) -> list[Section]:
    """Return the top of an account's report."""
    today = statement.today
    top = [*allocation.question_blocks(today), _tiles(run, statement)]
    notes = [Note(note) for note in allocation.notes(today)]
    day = [*allocation.order_blocks(today), *allocation.standing_blocks(today), *notes]
    source = Note(f"{holdings_source(statement)} The target is the allocator's latest.")
    return [
        Section("", top),
        Section("Today", day),
        Section("Holdings", [holdings_table(statement), source]),
        _since_the_opening(run, statement, colours),
    ]


def _since_the_opening(run: Record, statement: Statement, colours: Colours) -> Section:
    history: list[object] = [f"{so_far(run)} {against_paper(run, statement)}"]
    if len(run.wealth) > 1:
        charts = [_wealth(run, statement, colours), figures.balance([run], colours)]
        history.append(Group("row", charts))
    if (run.events["kind"] == "settings changed").any():
        history.append(
            Note(
                "The settings have changed since the opening, as the events show. The sections "
                "below hold the whole record against those of today."
            )
        )
    return Section("Since the opening", history)


def young_section(run: Record, colours: Colours) -> Section:
    """Return what can be said of the promise before a year is over."""
    note = Note("Figures by the year, such as CAGR and volatility, appear after the first year.")
    blocks = [
        sentences.promises([run]),
        Finding(run.name, sentences.verdict(run)),
        *map(Note, sentences.doubts(run)),
        Group("row", [figures.below_peak([run], colours), figures.bound([run], colours)]),
    ]
    return Section(PROMISE_TITLE, [*blocks, note])


def _wealth(run: Record, statement: Statement, colours: Colours) -> Figure:
    """Draw the return since the opening, beside that on paper and that of any benchmark."""
    axis = {"title": "Return since opening", "tickformat": PERCENT, "hoverformat": ".2%"}
    figure = new_figure(DATES, axis, 320)
    figure.add_scatter(**thinned(run.wealth - 1), name=label(run.name), line=colours.line(run.name))
    if statement.paper_wealth is not None:
        line = {"color": INK, "width": 1.2, "dash": "dot"}
        figure.add_scatter(**thinned(statement.paper_wealth - 1), name="on paper", line=line)
    benchmark = run.benchmark
    if benchmark is not None:
        line = colours.line(benchmark.name)
        figure.add_scatter(**thinned(benchmark.wealth - 1), name=label(benchmark.name), line=line)
    return figure.update_traces(mode="lines")
