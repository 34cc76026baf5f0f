"""What sales realise, at the average cost that the holdings give."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rck_alloc._support.arrays import Floats


def basis_by_asset(
    basis: Mapping[str, float] | None, assets: pd.Index, multipliers: Floats
) -> Floats | None:
    """Return what a share of each asset has cost, with NaN where that is not known.

    The gains of a futures contract are in the cash already, so it has none.
    """
    if not basis:
        return None
    stated = np.array([basis.get(str(asset), np.nan) for asset in assets])
    return np.where(multipliers > 0, np.nan, stated)


def gains_of(orders: Floats, shares: Floats, basis: Floats, prices: Floats) -> Floats:
    """Return what each order realises before its costs. It is NaN if the order closes nothing."""
    closed = np.minimum(np.abs(orders), np.abs(shares)) * np.sign(shares)
    return np.where(orders * shares < 0, closed * (prices - basis), np.nan)


def taxable_in(shares: Floats, basis: Floats | None, prices: Floats) -> Floats | None:
    """Return the share of each position's value that is a gain, or None without a basis."""
    if basis is None:
        return None
    return np.nan_to_num(np.sign(shares) * (prices - basis) / prices).clip(0.0)


def gain_notices(
    gains: Floats, is_sale: np.ndarray, assets: pd.Index, tax: float | None, rate: float | None
) -> list[str]:
    """Return the total that some sales realise, and its tax."""
    is_known = ~np.isnan(gains)
    sentences = []
    if is_known.any():
        total = gains[is_known].sum()
        kind = "gain" if total >= 0 else "loss"
        sentences.append(
            f"These orders realise a {kind} of {abs(total):,.2f} in all, at average cost."
        )
        if tax and rate:
            sentences.append(
                f"At {100 * rate:g}%, the tax is {tax:,.2f}. That is an estimate and no country's "
                "rule, and the orders keep no cash back for it."
            )
        elif total > 0 and rate is None:
            sentences.append("For an estimate of the tax, set tax_rate (--tax-rate).")
    unknown = assets[is_sale & ~is_known]
    if len(unknown):
        names = ", ".join(map(str, unknown))
        sentences.append(f"The holdings give no cost basis for {names}, so that gain is left out.")
    return [" ".join(sentences)] if sentences else []
