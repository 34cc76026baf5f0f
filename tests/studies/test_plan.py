import dataclasses
import json
import os
import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import rck_alloc as ra
from rck_alloc.risk.drawdowns import longest_under_water
from rck_alloc.studies.futures import futures_of
from tests.report.test_report import CHROMIUM, HOSTILE, QUIET
from tests.support import prices_of

QUICK = {"years": 2, "alphas": [0.9, 0.8, 0.6], "histories": 12, "workers": 1}
MEAN, DEVIATION = 3e-3, 0.025  # of weekly log returns


@pytest.fixture(scope="module")
def prices(sample):
    return sample.loc["2016":, ["AAPL", "KO", "XOM"]]


@pytest.fixture(scope="module")
def done(prices):
    money = {"capital": 1e5, "flows": {"monthly": -500}, "goal": 95_000}
    return ra.plan(prices.rename(columns={"KO": HOSTILE}), **QUICK, **money)


def lognormal(weeks):
    """Prices of two independent assets, whose sample has the true mean and deviation."""
    shocks = np.random.default_rng(0).normal(size=(weeks, 2))
    moves = MEAN + DEVIATION * (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)
    values = np.exp(np.vstack([[0, 0], moves]).cumsum(axis=0))
    return prices_of("1900-01-05", "W-FRI", A=values[:, 0], B=values[:, 1])


def test_a_fixed_mix_on_lognormal_returns_agrees_with_a_direct_simulation():
    options = {"weights": {"A": 0.5, "B": 0.4}, "rebalance": 1, "lag": 0, "cost_bps": 0}
    options |= {"capital": 100, "flows": {"weekly": -0.45}, "goal": 30, "estimation_error": False}
    plan = ra.plan(
        lognormal(6000), "fixed-mix", years=5, alphas=[0.95], histories=800, workers=1, **options
    )
    row = plan.summary().iloc[0]

    returns = np.expm1(np.random.default_rng(1).normal(MEAN, DEVIATION, (20_000, 261, 2)))
    wealth = np.cumprod(1 + returns @ [0.5, 0.4], axis=1)
    units = 100 - np.cumsum(0.45 / wealth, axis=1)
    falls = (1 - wealth / np.maximum.accumulate(wealth.clip(1), axis=1)).max(axis=1)
    balances = units[:, -1].clip(0) * wealth[:, -1]
    for q in (10, 50, 90):
        growth = np.percentile(wealth[:, -1] ** 0.2 - 1, q)
        assert row[f"growth_p{q}"] == pytest.approx(growth, abs=0.012)
        assert row[f"max_drawdown_p{q}"] == pytest.approx(np.percentile(falls, q), rel=0.08)
    assert row.final_balance_p50 == pytest.approx(np.median(balances), rel=0.15)
    chances = {
        "below_alpha": wealth.min(axis=1) < 0.95,
        "ran_out": balances == 0,
        "reached_goal": balances >= 30,
    }
    for name, happened in chances.items():
        assert 0.05 < happened.mean() < 0.95
        assert row[name] == pytest.approx(happened.mean(), abs=0.05)
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]


def test_the_means_of_the_futures_scatter_by_their_sampling_error():
    prices = lognormal(260)
    rng = np.random.default_rng(0)
    scatter = {}
    for has_error in (False, True):
        futures = futures_of(prices, ra.Settings(window=52), 20, 1, has_error)[0]
        means = [futures.draw(rng).gross_returns[futures.today + 1 :, 0].mean() for _ in range(600)]
        scatter[has_error] = np.var(means)
    of_the_past = DEVIATION**2 / 260 + futures.shrinkage[0] ** 2
    assert scatter[False] == pytest.approx(DEVIATION**2 / 1044, rel=0.15)
    assert scatter[True] == pytest.approx(DEVIATION**2 / 1044 + of_the_past, rel=0.15)


def test_a_future_has_as_many_bars_a_year_as_the_past_and_earns_todays_rate(prices):
    rate = pd.Series([0.01, 0.04, 0.5], pd.to_datetime(["2010", "2022-06", "2024"], format="mixed"))
    futures = futures_of(prices, ra.Settings(cash_rate=rate), 10, "1y", True)[0]
    assert len(futures.blank.dates) - futures.today - 1 == pytest.approx(2520, abs=12)
    assert futures.blank.cash_returns[futures.today + 1 :].prod() == pytest.approx(1.04**10, 1e-3)


def test_every_alpha_meets_the_same_futures_and_runs_as_it_would_alone(prices):
    def own(context):
        return ra.solve_rck(context.scenarios, lam=context.lam).values

    together = ra.plan(prices, "rck", **QUICK).histories
    for allocator in ("rck", own):  # The user's own code shares no scenarios.
        alone = ra.plan(prices, allocator, **QUICK | {"alphas": [0.8]}).histories
        pd.testing.assert_frame_equal(together[together.alpha == 0.8].reset_index(drop=True), alone)


def test_it_starts_as_an_account_would_and_knows_nothing_later(prices):
    plan = ra.plan(prices, end="2021-06-15", **QUICK)
    pd.testing.assert_frame_equal(plan.summary(), ra.plan(prices[:"2021-06-15"], **QUICK).summary())
    account = ra.open_account("a", prices[:"2021-06-15"], "adaptive-rck", cash=1e5, alpha=0.8)
    assert plan.weights.loc[0.8].tolist() == pytest.approx(account.today.weights.tolist())
    past = ra.backtest(prices[:"2021-06-15"], "adaptive-rck", alpha=0.8).summary()
    row = plan.summary().loc[0.8]
    assert (row.past_growth, row.past_max_drawdown) == pytest.approx(
        (past.growth, past.max_drawdown)
    )


def test_the_longest_time_under_water():
    years = np.arange(7.0)
    assert longest_under_water(np.array([1, 2, 1, 1.5, 2, 3, 2]), years) == 3
    assert longest_under_water(np.array([1, 2, 3, 2, 2, 2, 2]), years) == 4
    assert longest_under_water(np.ones(7), years) == 0


def test_choosing(done, prices, capsys):
    falls = done.histories.pivot(index="history", columns="alpha", values="max_drawdown")
    depth = falls[0.8].max() + 1e-6
    allowed = falls.columns[(falls >= depth).mean() <= 0.05]
    chosen = done.choose(max_drawdown=depth, chance=0.05)
    assert chosen.alpha == done.summary().growth_p50[allowed].idxmax()
    assert 0.6 not in allowed
    printed = capsys.readouterr().out
    assert f"--flows monthly=-500 --alpha {chosen.alpha} --beta 0.1\n" in printed
    assert printed.endswith("--cash 100000\n")
    account = ra.open_account("a", prices, "adaptive-rck", cash=1e4, settings=chosen)
    assert account.result().settings.max_loss == pytest.approx(1 - chosen.alpha)
    with pytest.raises(ra.InputError, match=r"No α.*The closest is α = 0\.9"):
        done.choose(max_drawdown=falls[0.9].median())


def test_the_choice_brings_the_parameters_that_the_plan_had(prices):
    plan = ra.plan(prices, "fractional-kelly", fraction=0.1, guard=True, **QUICK | {"histories": 2})
    chosen = plan.choose(0.9)
    account = ra.open_account("a", prices, "fractional-kelly", cash=1e5, settings=chosen)
    assert account.today.weights.tolist() == pytest.approx(list(plan.weights.loc[chosen.alpha]))

    def fraction(settings, **options):
        result = ra.backtest(prices, "fractional-kelly", settings=settings, **options)
        return result.parameters["fraction"]

    copies = (
        chosen.replace(lag=2),
        dataclasses.replace(chosen),
        pickle.loads(pickle.dumps(chosen)),
    )
    assert [fraction(copy) for copy in copies] == [0.1] * 3
    assert fraction(chosen, fraction=0.3) == fraction(chosen, parameters={"fraction": 0.3}) == 0.3


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"flows": {"monthly": -500}}, "The chance that the money runs out is 100%"),
        (
            {"allocator": "equal-weight", "rebalance": 1, "cost_bps": 1000},
            "0.0% that cash earns",
        ),
        ({"flows": {"2023-06-01": 100}}, "in place of: PRICES.csv, FLOWS.csv."),
        ({"allocator": lambda context: {"KO": 1}}, "in place of: PRICES.csv, YOUR_PLUGIN.py."),
        ({"allocator": "equal-weight", "alphas": [0.99]}, "which is more than β"),
        ({"end": "2021"}, "its weights are not the plan's"),
        ({}, "With 3 futures, it is not sure that it qualifies"),
    ],
)
def test_the_choice_says_what_speaks_against_it(prices, capsys, options, told):
    ra.plan(prices, capital=5000, **QUICK | {"histories": 3} | options).choose(0.99)
    assert told in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"flows": {"2034-06-03": -500}}, "-500.00 in all, come after the plan ends"),
        ({"rebalance": ["2018-01-02", "2020-01-02"]}, "never rebalances"),
        ({"commission": 5}, "Set min_order"),
    ],
)
def test_settings_that_would_surprise_are_told(prices, options, told):
    with pytest.warns(ra.RckWarning, match=told):
        ra.plan(prices, capital=5000, **QUICK | {"histories": 1} | options)


def test_the_commands_of_a_spec_run(prices, cli):
    prices.to_csv("p.csv")
    spec = '[data]\nfiles = "p.csv"\n[settings]\ncapital = 5000\n[plan]\nyears = 1\nhistories = 2'
    Path("s.toml").write_text(spec)
    out = cli("plan", "s.toml", "--alphas", 0.8, "--worst-fall", 0.9, "--workers", 1, "--json")[1]
    assert cli(*shlex.split(json.loads(out)["choice"]["open"])[1:])[0] == 0
    assert ra.load_account("my-account").today.balance == 5000


def test_a_short_history_is_warned_of_or_refused(prices):
    with pytest.warns(ra.RckWarning, match="too short for 5 years"):
        plan = ra.plan(prices["2019":], **QUICK | {"years": 5, "histories": 1})
    assert "The history is too short" in plan.report("p.html").read_text()
    with pytest.raises(ra.InputError, match=r"at least 3 years.*have 2\.0.*'KO'"):
        ra.plan(prices.assign(KO=prices.KO["2021":]), **QUICK)


def test_an_asset_that_is_gone_takes_no_history_from_the_others(prices):
    plan = ra.plan(prices.assign(KO=prices.KO[:"2017"]), **QUICK | {"histories": 1})
    assert (round(plan.about["pool_years"]), plan.weights.KO.sum()) == (7, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"goal": 1e6}, "give capital"),
        ({"lam": 5}, "takes no lam"),
        ({"alphas": [80]}, "Each of alphas"),
        ({"alphas": 0.8}, "must be a list"),
        ({"years": 500}, "years"),
        ({"commission": 5}, "give capital"),
    ],
)
def test_wrong_requests(prices, options, cause):
    with pytest.raises(ra.InputError, match=cause):
        ra.plan(prices, **QUICK | options)


def test_the_command_resumes_and_its_commands_run(prices, cli):
    prices.to_csv("my prices.csv")
    options = "--years 1 --alphas 0.9,0.7 --histories 4 --capital 5000 --flows monthly=100"
    options += " --max-weight KO=0.2 --cost-bps 10 --recent-weight 0.2 --worst-fall 0.5 --json"
    first = json.loads(cli("plan", "my prices.csv", *options.split(), "--workers", 2)[1])
    (cells,) = Path("rck-plan/cells").iterdir()
    saved = cells.read_text()
    assert json.loads(cli("plan", "my prices.csv", *options.split(), "--workers", 1)[1]) == first
    assert cells.read_text() == saved
    for name in ("backtest", "open"):
        assert cli(*shlex.split(first["choice"][name])[1:])[0] == 0
    alpha = first["choice"]["alpha"]
    weights = ra.load_account("my-account").today.weights.to_dict()
    assert weights == pytest.approx(first["weights"][str(alpha)])
    assert "holds a run" in cli("plan", "my prices.csv", "--out", "rck-run")[2]


def test_a_stress_test_has_falls_from_a_peak(prices):
    stress = ra.stress(prices, "rck", histories=5, workers=1)
    assert stress.summary().max_drawdown_p50.item() == sorted(stress.histories.max_drawdown)[2]


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on the PATH")
def test_the_slider_in_a_browser(done):
    address, faults, requests = done.report("p.html").resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 375, "height": 700})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.focus("#slider")
        for key, alpha in (("Home", 0.9), ("ArrowRight", 0.8), ("End", 0.6)):
            page.keyboard.press(key)
            panel = page.locator(".panel:visible")
            panel.locator(".bartext").first.wait_for()
            row = done.summary().loc[alpha]
            assert page.get_attribute("#slider", "aria-valuetext").startswith(f"α = {alpha} ")
            assert f"a peak, is typically {row.max_drawdown_p50:.0%}" in panel.inner_text()
            assert panel.locator(".bartext").last.text_content() == f"{1 - row.exposure:.0%}"
            assert f"α = {alpha}" in panel.locator(".textpoint").all_text_contents()
            assert panel.locator(".scatterlayer .js-fill").count() == 2
        assert HOSTILE in page.locator(".ytick text").all_text_contents()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def planned_flows(dates, flows, years):
    """Return the plan of an account whose prices end with these dates, and hardly move."""
    prices = pd.DataFrame({"A": 100 + 0.01 * (np.arange(len(dates)) % 2)}, dates)
    options = {"alphas": [0.7], "histories": 1, "workers": 1, "weights": {"A": 0.1}}
    return ra.plan(prices, "buy-and-hold", years=years, capital=450, flows=flows, **options)


@pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")
def test_the_last_withdrawal_of_a_plan_can_empty_the_account():
    plan = planned_flows(pd.bdate_range("2017", "2022-12-30"), {"yearly": -100}, 5)
    assert plan.about["net_flows"] == pytest.approx(-500)
    assert plan.summary().ran_out.item() == 1


@pytest.mark.filterwarnings("ignore::rck_alloc.RckWarning")
@pytest.mark.parametrize("spacing", ["B", "D", "W-FRI", "ME", "BME", "MS"])
@pytest.mark.parametrize("years", [1, 2.5, 5])
def test_a_plan_has_every_regular_flow_of_its_years_from_any_start(spacing, years):
    dates = pd.date_range("2016", "2023-01-03", freq=spacing)
    is_near_a_turn = (dates.day > 27) | (dates.day < 2)
    for today in dates[is_near_a_turn & (dates > "2022-08-15")]:
        flows = {"monthly": 1, "quarterly": 1000} | ({"yearly": 1e6} if years != 2.5 else {})
        expected = 12 * years + 4000 * years + flows.get("yearly", 0) * years
        plan = planned_flows(dates[dates <= today], flows, years)
        assert plan.about["net_flows"] == pytest.approx(expected, abs=1e-3), today
