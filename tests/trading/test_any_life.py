"""A broker lives through random events, and two accounts are told of them.

One hears each fact on its day. The other hears them late, wrongly and then corrected.
"""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import rck_alloc as ra
from tests.trading.broker import Broker, assert_same_account, spends_only_what_is_there, walk

pytestmark = pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")

OPENING = 12
UPDATES = 16
STRATEGIES = [
    ("equal-weight", {"max_drawdown": 0.15}),
    ("rck", {"holding_period": 20, "guard": True, "guard_years": 2}),  # It reads the holdings.
    (lambda context: 0.5 * context.held + 0.15 * min(context.wealth.mean(), 1), {"lag": 2}),
    ("equal-weight", {"lag": 0}),
]


class Life:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.broker = Broker(walk(seed, 200, volatility=0.015), OPENING, 1e5)
        allocator, options = STRATEGIES[seed % len(STRATEGIES)]
        options = options | {"cash": 1e5, "window": 10, "rebalance": 4}
        self.careful, self.careless = (
            ra.open_account(name, self.broker.prices(), allocator, **options)
            for name in ("careful", "careless")
        )
        self.broker.place(self.careful.today)
        self.untold = []  # calls that the careless account has yet to get
        self.renames = 0

    def happens(self, chance):
        return self.rng.random() < chance

    def next_day(self):
        """Close a bar, and return its flow."""
        broker, rng = self.broker, self.rng
        asset = rng.choice(broker.closes.columns)
        split = (asset, rng.choice([2, 3])) if self.happens(0.08) else None
        dividend = (asset, 0.004) if self.happens(0.15) and not split else None
        filled = rng.choice([1, 0.6, 0], p=[0.7, 0.2, 0.1])
        broker.next_day(rng.normal(0, 0.002), filled, split, dividend)
        if split:
            self.careful.record_split(*split, broker.date)
            self.untold.append(partial(self.careless.record_split, *split, broker.date))
        if self.happens(0.05):
            self.renames += 1
            names = asset, f"NEW{self.renames}"
            broker.rename(*names)
            for account in (self.careful, self.careless):  # The prices cannot be read without it.
                account.record_rename(*names, broker.date)
        flow = 0.0
        if self.happens(0.2):
            flow = round(rng.choice([500, 20_000, -0.8 * max(broker.cash, 0)]) + rng.random(), 2)
            broker.cash += flow
            self.tell_carelessly(self.careless.record_flow, flow, 10 * abs(flow))
        return flow

    def tell_carelessly(self, record, right, wrong):
        date = self.broker.date
        if self.happens(0.4):
            record(wrong, date)
            entry = self.careless.journal().id.iloc[-1]
            self.untold.append(partial(self.careless.undo, entry))
        self.untold.append(partial(record, right, date))

    def next_update(self):
        broker = self.broker
        while self.happens(0.3):  # an absence
            if flow := self.next_day():
                self.careful.record_flow(flow, broker.date)
        flow = self.next_day()
        holdings = broker.holdings()
        today = self.careful.update(broker.prices(), holdings, flow)
        assert spends_only_what_is_there(today, broker.cash)
        assert today.balance == pytest.approx(broker.value)
        assert today.questions == () or "real, such as" in today.questions[0]
        broker.place(today)

        prices = broker.prices()
        if self.happens(0.15):
            prices.iloc[-1, 1] *= 1.3
        if self.happens(0.5):
            answer = self.careless.update(prices, holdings)
            assert spends_only_what_is_there(answer, broker.cash)
        else:
            self.careless.update(prices)
            typo = holdings | {"cash": broker.cash + 30_000}
            self.tell_carelessly(self.careless.record_holdings, holdings, typo)
        if self.happens(0.1):
            Path("careless/cache.bin").unlink()
        if self.happens(0.25):
            self.correct_everything()

    def correct_everything(self):
        calls = [*self.untold, partial(self.careless.update, self.broker.prices())]
        self.untold = []
        for place in self.rng.permutation(len(calls)):
            calls[place]()
        assert_same_account(self.careless, self.careful)


@pytest.mark.parametrize("seed", range(1, 4))
def test_the_same_facts_give_the_same_account_however_they_were_told(seed):
    life = Life(seed)
    for _ in range(UPDATES):
        life.next_update()
    life.correct_everything()

    broker, account = life.broker, life.careful
    asked = len(account.today.questions)
    deposit = round(0.1 * broker.value)
    broker.cash += deposit
    dates = []
    for _ in range(2):
        broker.next_day()
        dates.append(broker.date)
        today = account.update(broker.prices(), broker.holdings())
        assert len(today.questions) == asked + 1
        assert repr(today).startswith("Open question")
    assert len(account.record_flow(deposit, dates[0]).questions) == asked

    without_cache = shutil.copytree("careful", "copy", ignore=lambda *_: ["cache.bin"])
    broker.next_day()
    for each in (account, ra.Account(without_cache)):
        each.update(broker.prices(), broker.holdings())
    assert_same_account(each, account)
