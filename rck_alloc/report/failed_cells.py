"""What a stress test, a sweep or a plan says of the runs that failed."""

import pandas as pd

MOST_FAILURES = 20


def left_out(failures: pd.DataFrame) -> list[object]:
    """Return a sentence and a table on the runs that failed, or nothing if none did."""
    if failures.empty:
        return []
    table = failures.head(MOST_FAILURES).set_index(failures.columns[0])
    sentence = f"{len(failures):,} failed and are left out, which may flatter the rest."
    return [sentence, table.rename(columns=str.capitalize)]
