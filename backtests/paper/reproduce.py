"""Rebuild the three tables and seven figures of Busseti, Ryu and Boyd (2016).

python backtests/paper/reproduce.py [--out out/paper]
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

import rck_alloc as ra
from rck_alloc._support.files import write_atomically
from rck_alloc.report import page
from rck_alloc.report.style import INK, Colours, new_figure

HERE = Path(__file__).parent
ALPHA, LAM = 0.7, np.log(0.1) / np.log(0.7)
# Table, family, λ, and the growth and risk that the paper prints.
PUBLISHED = [
    (1, "kelly", 0, 0.062, 0.397),
    (1, "rck", LAM, 0.043, 0.073),
    (1, "rck", 5.5, 0.047, 0.099),
    (2, "qrck", 0, 0.054, 0.218),
    (2, "qrck", LAM, 0.027, 0.025),
    (2, "qrck", 2.8, 0.044, 0.100),
    (3, "kelly", 0, 0.077, 0.569),
    (3, "rck", LAM, 0.039, 0.080),
    (3, "rck", 5.7, 0.043, 0.101),
]
TITLES = {1: "Kelly and RCK, finite outcomes", 2: "QRCK, finite outcomes", 3: "Lognormal mixture"}
COLOURS = Colours(["rck", "kelly", "qrck", "fractional-kelly"])


def finite():
    table = pd.read_csv(HERE / "finite_outcomes.csv")
    return table, table.pop("probability")


def mixture():
    parts = json.loads((HERE / "lognormal_mixture.json").read_text())["components"]
    keys = ("probability", "log_mean", "log_covariance")
    return ra.LognormalMixture(*([part[key] for part in parts] for key in keys))


def trajectories(simulations):
    axis = {"title": "Wealth (log scale)", "type": "log", "dtick": 1}
    figure = new_figure({"title": "Period"}, axis, hovermode="closest")
    for name, simulated in simulations.items():
        for number, path in enumerate(simulated.paths.T):
            line = COLOURS.line(name, 1)
            figure.add_scatter(
                y=path, name=name, line=line, legendgroup=name, showlegend=not number
            )
    return figure.add_hline(ALPHA, line={"color": INK, "dash": "dash"})


def distribution(simulations):
    levels = np.linspace(0.01, 1, 100)
    figure = new_figure({"title": "α"}, {"title": "Prob(Wmin < α)", "tickformat": ".0%"})
    for name, simulated in simulations.items():
        shares = simulated.distribution(levels)["value"]
        figure.add_scatter(x=levels, y=shares, name=name, line=COLOURS.line(name, 2))
    return figure.add_scatter(
        x=levels, y=levels**LAM, name="α^λ", line={"color": INK, "dash": "dash"}
    )


def stakes(bets):
    figure = new_figure({}, {"title": "Share of wealth", "tickformat": ".0%"})
    for name, bet in bets.items():
        names, shares = [*bet.weights.index, "cash"], [*bet.weights, bet.cash]
        figure.add_bar(x=names, y=shares, name=name, marker={"color": COLOURS.of(name)})
    return figure


def trade_off(problem):
    risk = {"title": f"Prob(Wmin < {ALPHA})", "tickformat": ".0%"}
    figure = new_figure(risk, {"title": "Log growth per period"}, hovermode="closest")
    for name, rows in ra.frontier(*problem, alpha=ALPHA).groupby("family", sort=False):
        figure.add_scatter(
            x=rows.risk, y=rows.growth, text=rows.parameter, name=name, line=COLOURS.line(name)
        )
    return figure


def reproduce(out):
    problems = {1: finite(), 2: finite(), 3: (mixture(),)}
    solvers = {1: ra.solve_rck, 2: ra.solve_qrck, 3: ra.solve_stochastic}  # λ = 0 is Kelly
    bets, runs, rows = [], [], []
    for table, family, lam, growth, risk in PUBLISHED:
        bets.append(bet := solvers[table](*problems[table], lam=lam))
        runs.append(ra.simulate_bet(bet, *problems[table]))
        name = family.upper() + f", λ = {lam:.4g}" if family != "kelly" else "Kelly"
        rows.append(
            (table, name, bet.growth, growth, *runs[-1].risk(ALPHA), risk, ALPHA**lam, bet.method)
        )
    columns = "table bet growth paper_growth risk low high paper_risk bound method"
    found = pd.DataFrame(rows, columns=columns.split())
    figures = {
        "Ten paths of Kelly and of RCK at λ = 5.5": trajectories(
            {"kelly": runs[0], "rck": runs[2]}
        ),
        "Minimum wealth, λ = 6.456": distribution({"kelly": runs[0], "rck": runs[1]}),
        "Stakes, λ = 6.456": stakes({"kelly": bets[0], "rck": bets[1], "qrck": bets[4]}),
        "Growth against risk": trade_off(problems[1]),
        "Mixture: ten paths, λ = 5.7": trajectories({"kelly": runs[6], "rck": runs[8]}),
        "Mixture: minimum wealth, λ = 6.456": distribution({"kelly": runs[6], "rck": runs[7]}),
        "Mixture: growth against risk": trade_off(problems[3]),
    }
    sections = [
        ra.Section(
            f"Table {number}. {TITLES[number]}", [part.drop(columns="table").set_index("bet")]
        )
        for number, part in found.groupby("table")
    ]
    sections += [
        ra.Section(f"Figure {n}. {title}", [f]) for n, (title, f) in enumerate(figures.items(), 1)
    ]
    about = "Risk is Prob(Wmin < 0.7) in 10,000 paths of 100 periods, with its 95% interval."
    html = page.render("The paper, rebuilt", about, [page.prepared(s, COLOURS) for s in sections])
    write_atomically(Path(out) / "paper.html", html)
    write_atomically(Path(out) / "tables.csv", found.to_csv(index=False))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    out = parser.parse_args().out
    print(reproduce(out).to_string(index=False, float_format="{:.6f}".format))
    print(f"\nTables and figures: {out / 'paper.html'}")


if __name__ == "__main__":
    main()
