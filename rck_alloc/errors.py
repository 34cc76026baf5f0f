"""The exceptions and the warning that the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class RckError(Exception):
    """The base of every error that this package raises on purpose.

    Catch it to handle bad input, a failed allocator and a failed solver alike.

    Examples:
        >>> import rck_alloc as ra
        >>> try:
        ...     ra.read_prices("no-such-file.csv")
        ... except ra.RckError as error:
        ...     print(error)
        There is no file or folder no-such-file.csv. Check the path.
    """


class InputError(RckError, ValueError):
    """Data or a setting cannot be used. The message names the cause and the fix.

    It is also a `ValueError`.

    Examples:
        >>> import rck_alloc as ra
        >>> try:
        ...     ra.Settings(alpha=70)
        ... except ra.InputError as error:
        ...     print(error)  # doctest: +NORMALIZE_WHITESPACE
        alpha must be a finite number strictly between 0 and 1, not 70.
        Give a fraction, not a percentage: 0.1 means 10%.
        It is the share that is left: for 30% down, give 0.7.
    """


class AllocatorError(InputError):
    """An allocator or its estimator failed, or the weights cannot be traded.

    The message names the allocator and the date. If your own code raised an exception, that is the
    `__cause__`, with its traceback. It is also an `InputError`.

    Examples:
        >>> import rck_alloc as ra
        >>> def faulty(context):
        ...     return {"KO": 1 / 0}
        >>> try:
        ...     ra.backtest(ra.sample_prices().loc["2021":, ["KO"]], faulty)
        ... except ra.AllocatorError as error:
        ...     print(repr(error.__cause__))
        ZeroDivisionError('division by zero')
    """


class SolverError(RckError, RuntimeError):
    """A solver found no answer that passed the check for optimality and feasibility.

    It is raised in place of a bet that might be wrong. In a backtest, the message names the
    allocator and the date. It is also a `RuntimeError`.

    Examples:
        >>> import rck_alloc as ra
        >>> try:
        ...     stake = ra.solve_rck([[2.0], [0.0]], probabilities=[0.6, 0.4]).weights[0]
        ... except ra.SolverError:
        ...     stake = 0.0  # stay in cash
        >>> print(f"{stake:.3f}")
        0.054
    """


class RckWarning(UserWarning):
    """Something that you should know, although the work went on.

    Typical causes are a likely unadjusted split, rows that were skipped and a holding that was
    delisted. To stop at the first one, turn it into an error with Python's `warnings` filters.

    Examples:
        >>> import warnings
        >>> import rck_alloc as ra
        >>> prices = ra.sample_prices().loc["2022":, ["KO"]].copy()
        >>> prices.loc["2022-06-01":] /= 4
        >>> with warnings.catch_warnings(action="error", category=ra.RckWarning):
        ...     try:
        ...         ra.backtest(prices, "fixed-mix", weights={"KO": 0.5})
        ...     except ra.RckWarning as warning:
        ...         print(str(warning).partition(".")[0])
        KO on 2022-06-01 moves -75%, which looks like an unadjusted 4:1 split
    """


def unknown(what: str, name: object, known: Iterable[str], listed_in: str = "") -> InputError:
    """Return the error for a mistyped name, which suggests the nearest valid one.

    It lists the known names, unless `listed_in` says in a sentence where to find them.
    """
    choices = sorted(known)
    if not choices:
        return InputError(f"Unknown {what} {name!r}. There is none to choose from.")
    # Only case is forgiven in a ticker: one that is merely alike is another company.
    typed = str(name).lower()
    nearest = [choice for choice in choices if choice.lower() == typed]
    nearest = nearest or get_close_matches(typed, choices, n=1, cutoff=0.6)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    others = listed_in or f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {what} {name!r}.{hint} {others}")
