"""Some bars in the life of an account, and all that other packages may do with the step."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Flags, Floats, Ints
from rck_alloc.allocators.context import HOLD, Hold
from rck_alloc.data.events import Event
from rck_alloc.engine.decisions import Decider, once_per_spell
from rck_alloc.engine.kernel.state import (
    CLOSE,
    LOOK,
    MOVE,
    NO_DECISION,
    NO_ORDER,
    NO_REASON,
    PHASES,
    TRIM_ABOVE,
    Step,
    open_slots,
    scaled_to,
    state_values,
)
from rck_alloc.engine.past import AccountView
from rck_alloc.engine.results.mandate_events import mandate_events
from rck_alloc.engine.results.step_events import StepRecord, first_time_events, step_events
from rck_alloc.engine.results.tables import StepTables, step_tables, tax_paid
from rck_alloc.engine.snapshots import (
    REASONS,
    ClosedBar,
    Found,
    OpenOrder,
    SavedState,
    Taxes,
    Valuation,
    read_only,
)

Progress = Callable[[str, int, int], None]  # It is given a label, the steps done, and all steps.


class Simulation:
    """Runs the step over some bars. A `Driver` starts it, and bars are numbered as in the market.

    At each bar, prices move and the order that is due fills. Then comes any decision, and then the
    close: an order is placed, and money comes or goes.

    The step runs only as far as someone asks. So an allocator that never looks at the account
    costs one compiled call for all the bars, and one that does costs a call for each look.

    Attributes:
        first: The bar of the first of the `dates`.
        due: The bars with a decision.
    """

    def __init__(
        self,
        step: Step,
        advance: Callable[[Step, int, int], None],
        dates: pd.DatetimeIndex,
        assets: pd.Index,
        first: int,
        due: Ints,
        past_wealth: pd.Series | None,
    ) -> None:
        self.dates = dates
        self.first = first
        self.due = read_only(due)
        self._assets = assets
        self._step = step
        self._totals = step.state.totals
        self._advance = advance
        self._past_wealth = past_wealth
        self._rows = {bar: row for row, bar in enumerate(due.tolist())}
        self._first_age = int(self._totals.age)
        self._phases_run = 0
        self._attended = np.ones(len(dates), bool)
        self._decision_events: list[Event] = []

    # Running

    def run_to_decision(self, bar: int) -> None:
        """Run until the bar's prices and fills are in. Real positions can be put in there."""
        self._run_to(bar, LOOK)

    def close(self, bar: int) -> None:
        """Run to the end of this bar."""
        self._run_to(bar + 1, MOVE)

    def finish(self) -> "Simulation":
        """Run to the end, and return the simulation."""
        self._run_to(self.first + len(self.dates), MOVE)
        return self

    def _run_to(self, bar: int, phase: int) -> None:
        """Run every phase that comes before this one."""
        stop = PHASES * (bar - self.first) + phase
        if stop > self._phases_run:
            self._advance(self._step, self._phases_run, stop)
            self._phases_run = stop

    @property
    def _latest(self) -> int:
        """The place among the dates of the latest bar that the step has been run into."""
        return max(self._phases_run - 1, 0) // PHASES

    # Deciding

    def take_decisions(self, decider: Decider, progress: Progress | None = None) -> None:
        """Ask the allocator at each bar that is due, in order."""
        earlier_events = len(decider.events)
        count = len(self.due)
        if decider.static:  # The weights were given beforehand, so all rows are set at once.
            self._step.decisions.targets[:] = decider.static_targets(self.due)
            if progress:
                progress(decider.name, count, count)
        else:
            for bar, row in self._rows.items():
                self.record_decision(bar, decider.decide(bar, self.account_at(bar)).target)
                if progress:
                    progress(decider.name, row + 1, count)
        decided = self.dates[self.due - self.first]
        self._decision_events = once_per_spell(decider.events[earlier_events:], decided)

    def account_at(self, bar: int) -> AccountView:
        """Return the account as a bar's decision finds it. Reading that runs the step so far."""
        return _AccountAt(self, bar)

    def record_decision(self, bar: int, target: Floats | Hold) -> None:
        """Enter one decision, for a caller that has asked the allocator itself."""
        if target is HOLD:
            self._step.decisions.holds[self._rows[bar]] = True
        else:
            self._step.decisions.targets[self._rows[bar]] = target

    def decisions(self) -> tuple[Floats, Flags]:
        """Return the targets of all the decisions, and which of them were to hold."""
        return read_only(self._step.decisions.targets), read_only(self._step.decisions.holds)

    def repeat_decisions(self, targets: Floats, holds: Flags) -> None:
        """Enter the `decisions` of another simulation of the same bars."""
        self._step.decisions.targets[:] = targets
        self._step.decisions.holds[:] = holds

    # Telling it what really happened

    def set_money(
        self, opening_sum: Floats | float, flows: Floats | float = 0.0, shares: Floats | float = 0.0
    ) -> None:
        """Set the money that a wealth of 1 stands for, and the flows as shares of it, by bar.

        `shares` are further flows, as shares of the balance at their bar.
        """
        self._step.moves.opening_sum[:] = opening_sum
        self._step.moves.flows[:] = flows
        self._step.moves.flow_shares[:] = shares

    def pay_tax_at(self, is_year_end: Flags | bool) -> None:
        """Have the tax on each year's gains withdrawn at these bars. Otherwise none is paid."""
        self._step.moves.pays_tax[:] = is_year_end

    def book_flow(self, bar: int, amount: float) -> None:
        """Have this money come in (positive) or go out at the bar's close."""
        moves = self._step.moves
        moves.flows[bar - self.first] = amount / moves.opening_sum[bar - self.first]

    def restate(
        self, positions: Valuation, unit_growth: float = 1.0, basis: Floats | None = None
    ) -> None:
        """Replace the positions. The difference is a gain or loss, except for `unit_growth`.

        That is a factor for the number of units, as if so much had been paid in. `basis` is the
        money that each position has cost, or NaN where that is not known.
        """
        if self._step.rules.tax_rate:
            self._restate_basis(positions.values, basis)
        self._totals.units *= unit_growth
        scale = self._scale
        np.divide(positions.values, scale, out=self._step.state.holdings)
        self._totals.cash = positions.cash / scale

    def _restate_basis(self, values: Floats, stated: Floats | None) -> None:
        """Where no basis is stated, shares that come are at today's price, and the rest stay."""
        state, log = self._step.state, self._step.log
        opening_sum = self._step.moves.opening_sum[self._latest]
        before = state.holdings * self._totals.units
        after = values / opening_sum
        share_left = np.divide(after, before, out=np.zeros(len(after)), where=before != 0).clip(
            0, 1
        )
        state.basis[:] = share_left * state.basis + (after - share_left * before)
        if stated is not None:
            np.copyto(state.basis, stated / opening_sum, where=~np.isnan(stated))
        log.opening_basis[:] = state.basis
        log.booked[:] = log.traded[self._latest] if self._phases_run else 0.0
        self._totals.opening_gains = self._totals.gains

    def assume_target(self, weights: Floats) -> None:
        """Take these for the allocator's latest weights, where the real ones are not known."""
        self._step.state.target[:] = weights

    def attend(self, bar: int, is_attended: bool) -> None:
        """Say whether someone is there to place the orders, from this bar on."""
        if self._step.rules.attended != is_attended:
            self.close(bar - 1)
            rules = self._step.rules._replace(attended=is_attended)
            self._step = self._step._replace(rules=rules)
            self._attended[bar - self.first :] = is_attended

    def miss_orders(self, bars: int = 0) -> None:
        """Drop the open orders of the next so many bars, and have the target ordered again."""
        sizes = self._step.state.order_sizes
        sizes[(self._totals.age + np.arange(bars)) % len(sizes)] = NO_ORDER
        self._totals.behind = True

    def empty(self, withdrawn: float) -> None:
        """Put the unit in cash, after a withdrawal of at most this sum has taken all.

        There it waits for a deposit.
        """
        state = self._step.state
        share = withdrawn / self._step.moves.opening_sum[self._latest]
        for flows in (self._step.moves.flows, self._step.log.flows):
            flows[self._latest] = max(flows[self._latest], -share)
        state.totals.cash += state.holdings.sum()
        state.holdings[:] = 0.0
        state.basis[:] = 0.0
        state.order_sizes[:] = NO_ORDER
        state.waiting[:] = False
        self._step.log.weights[self._latest] = 0.0

    # Reading, as far as it has run

    @property
    def _scale(self) -> float:
        """The money that 1 stands for in the holdings of a unit."""
        return float(self._step.moves.opening_sum[self._latest] * self._totals.units)

    @property
    def is_ruined(self) -> bool:
        return bool(self._totals.ruined)

    @property
    def is_behind(self) -> bool:
        """Whether an order was missed, so that the target is ordered again."""
        return bool(self._totals.behind)

    @property
    def wealth(self) -> Floats:
        """The value of one unit at each close."""
        return read_only(self._step.log.wealth)

    @property
    def weights(self) -> Floats:
        """The shares of wealth held at each close, as bars by assets."""
        return read_only(self._step.log.weights)

    @property
    def cash_index(self) -> Floats:
        """The value at each close of 1 that was left in cash."""
        return read_only(self._step.moves.cash_index)

    @property
    def balances(self) -> Floats:
        """The money in the account at each close."""
        return self._step.log.wealth * self._step.log.units * self._step.moves.opening_sum

    @property
    def ran_out(self) -> bool:
        """Whether the account was ever empty, or could not pay a withdrawal."""
        log = self._step.log
        return bool((log.units == 0).any() or (log.flows > self._step.moves.flows).any())

    def taxes(self, price_levels: Floats) -> Taxes | None:
        """Return the tax of a finished run in its opening's money, or None without `tax_rate`."""
        log, moves = self._step.log, self._step.moves
        if not self._step.rules.tax_rate:
            return None
        money = moves.opening_sum / price_levels
        return Taxes(float(tax_paid(log, moves) @ money), float(log.tax_owed[-1] * money[-1]))

    def positions(self) -> Valuation:
        scale = self._scale
        return Valuation(self._step.state.holdings * scale, float(self._totals.cash * scale))

    def open_orders(self) -> tuple[OpenOrder, ...]:
        """Return the orders that are still to be filled, the next one first."""
        state = self._step.state
        limit = self._step.rules.max_turnover or math.inf
        return tuple(
            OpenOrder(
                weights=read_only(scaled_to(state.order_targets[slot], state.order_sizes[slot])),
                ceiling=float(state.order_ceilings[slot]),
                max_turnover=limit if state.order_limited[slot] else math.inf,
                pinned=read_only(state.pinned.copy()),
            )
            for slot in open_slots(state)
        )

    def last_order(self, since: int) -> int | None:
        """Return the latest bar from `since` on at which an order was placed, if there is one."""
        reasons = self._step.log.reasons
        for place in range(self._latest, max(since - self.first, 0) - 1, -1):
            if reasons[place] != NO_REASON:
                return self.first + place
        return None

    def last_trades(self, since: int) -> Floats | None:
        """Return the money traded by asset, at the latest bar from `since` on with any trade."""
        traded = self._step.log.traded[max(since - self.first, 0) : self._latest + 1]
        traded = traded[traded.any(axis=1)]
        return traded[-1] * self._step.moves.opening_sum[self._latest] if len(traded) else None

    def costs_paid(self, bar: int) -> float:
        """Return the money that the bar's trades have cost so far."""
        place = bar - self.first
        return float(self._step.log.paid[place].sum() * self._step.moves.opening_sum[place])

    def members(self, bar: int) -> Flags:
        """Return which assets are in the universe at a bar."""
        return read_only(self._step.moves.members[bar - self.first])

    def found(self) -> Found:
        decisions = self._step.decisions
        columns = decisions.held, decisions.wealth, decisions.balances
        return Found(self.due, *map(read_only, columns))

    def closed_bar(self, bar: int) -> ClosedBar:
        """Run to the end of this bar, which the step must not have passed, and return it."""
        self.close(bar)
        place = bar - self.first
        state, _, rules, moves, _, decisions, log, guard = self._step
        row = decisions.rows[place]
        size = log.ordered[place]
        mix = state.target
        if rules.attended:  # The mandate may have reshaped the order.
            mix = state.order_targets[(state.totals.age - 1 + rules.lag) % len(state.order_sizes)]
        return ClosedBar(
            date=self.dates[place],
            positions=self.positions(),
            weights=read_only(log.weights[place]),
            wealth=float(log.wealth[place]),
            flow=float(moves.flows[place] * moves.opening_sum[place]),
            flow_booked=float(log.flows[place] * moves.opening_sum[place]),
            has_decision=bool(row != NO_DECISION),
            holds=bool(row != NO_DECISION and decisions.holds[row]),
            target=read_only(state.target.copy()),
            order=None if size == NO_ORDER else read_only(scaled_to(mix, size)),
            reason=REASONS.get(log.reasons[place]),
            open_orders=self.open_orders(),
            has_traded=bool(log.traded[place].any()),
            left_undone=float(log.left_undone[place]),
            waiting=read_only(state.waiting.copy()),
            members=self.members(bar),
            cap=float(guard.cap[place]),
            trim_above=TRIM_ABOVE * float(guard.cap[place]),
            floor=float(guard.floor[place]),
            budget_used=float(guard.budget_used[place]),
            is_locked=bool(guard.locked[place]),
            is_empty=bool(state.totals.units == 0),
            is_ruined=self.is_ruined,
        )

    def saved_state(self) -> SavedState:
        """Return the state at the latest close, from which another driver can go on."""
        return state_values(self._step.state)

    def events(self, earlier: list[Event] | None = None) -> list[Event]:
        """Return what the decisions and the step met, up to the bar of any ruin.

        An event that is told only once is left out if the account's `earlier` ones have its kind.
        """
        record = self._record()
        events = self._decision_events + step_events(record) + mandate_events(record)
        for once in first_time_events(record):
            told = [] if earlier is None else earlier + events
            if not any(each.kind == once.kind and each.date < once.date for each in told):
                events.append(once)
        last_date = self.dates[min(record.bars_closed, len(self.dates) - 1)]
        return [event for event in events if event.date <= last_date]

    def tables(self, *, for_replay: bool = False) -> StepTables:
        """Return the log by date, after `finish`.

        With `for_replay`, the bars also have the `reason` for each order, whether they were
        `attended` and `decided` on, and the balance that a decision `found`.
        """
        if not for_replay:
            return step_tables(self._record(), {})
        decisions = self._step.decisions
        found = np.zeros(len(self.dates))
        found[self.due - self.first] = decisions.balances
        more = {
            "reason": self._step.log.reasons,
            "attended": self._attended,
            "decided": decisions.rows != NO_DECISION,
            "found": found,
        }
        return step_tables(self._record(), more)

    def _record(self) -> StepRecord:
        state, _, rules, moves, _, decisions, log, guard_log = self._step
        bars_closed = int(state.totals.age) - self._first_age
        due = self.due - self.first
        return StepRecord(
            self.dates,
            self._assets,
            due,
            bars_closed,
            state,
            rules,
            moves,
            decisions,
            log,
            guard_log,
        )


class _AccountAt:
    """The account as one decision finds it. Reading it runs the step that far."""

    def __init__(self, simulation: Simulation, bar: int) -> None:
        self._simulation = simulation
        self._bar = bar
        self._row = simulation._rows[bar]

    def _reached(self) -> Step:
        self._simulation._run_to(self._bar, CLOSE)
        return self._simulation._step

    def held(self) -> Floats:
        return self._reached().decisions.held[self._row]

    def balance(self) -> float:
        return float(self._reached().decisions.balances[self._row])

    def taxable(self) -> Floats | None:
        return self._reached().decisions.taxable[self._row]

    def wealth(self) -> pd.Series:
        step = self._reached()
        simulation = self._simulation
        place = self._bar - simulation.first
        values = np.append(step.log.wealth[:place], step.decisions.wealth[self._row])
        wealth = pd.Series(values, simulation.dates[: place + 1])
        past = simulation._past_wealth
        return wealth if past is None else pd.concat([past, wealth])
