"""Downloads kept on disk, one file for each ticker."""

import json
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from rck_alloc._support.files import write_atomically
from rck_alloc.data.anomalies import Doubt
from rck_alloc.data.sources.yahoo.download import Download
from rck_alloc.data.time.dates import show
from rck_alloc.errors import InputError

FORMAT = 3
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\.|$)")  # no file's name on Windows


def path_of(ticker: str, folder: str | None) -> Path:
    from platformdirs import user_cache_dir

    root = Path(folder or os.environ.get("RCK_ALLOC_CACHE") or user_cache_dir("rck-alloc"))
    name = quote(ticker.upper(), safe="")
    name = f"%{ord(name[0]):X}{name[1:]}" if _DEVICE.match(name) else name
    return root.expanduser() / "yahoo" / f"{name}.json"


def save(path: Path, download: Download, notices: list[str]) -> None:
    content = {
        "format": FORMAT,
        "fetched": download.fetched.isoformat(),
        "currency": download.currency,
        "subunit": download.subunit,
        "notes": download.notes,
        "unfinished": download.unfinished and download.unfinished.isoformat(),
        "doubt": download.doubt and [show(download.doubt.since), download.doubt.reason],
        "closes": _by_date(download.closes),
        "volumes": None if download.volumes is None else _by_date(download.volumes),
    }
    try:
        write_atomically(path, json.dumps(content))
    except (OSError, InputError) as error:
        notices.append(f"The download is used, but could not be kept in the cache: {error}")


def load(path: Path, notices: list[str]) -> Download | None:
    """Return the kept download, if any. Format 1 has the closes as quoted, and no currency."""
    try:
        content = json.loads(path.read_text())
        closes = _series(content["closes"])
        unfinished = content.get("unfinished")
        return Download(
            closes,
            pd.Timestamp(content["fetched"]),
            content.get("currency"),
            tuple(content.get("notes", ())),
            unfinished and pd.Timestamp(unfinished),
            _doubt(content, closes),
            None if content.get("volumes") is None else _series(content["volumes"]),
            content.get("subunit"),
        )
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        notices.append(
            f"The cache file {path} cannot be read ({error.strerror}), and was not used."
        )
        return None
    except (ValueError, LookupError, TypeError, RecursionError):
        notices.append(f"The cache file {path} is damaged, and was not used.")
        return None


def _by_date(values: pd.Series) -> dict[str, float]:
    return dict(zip(values.index.strftime("%Y-%m-%d"), values.tolist(), strict=True))


def _series(by_date: dict[str, float]) -> pd.Series:
    values = pd.Series(by_date, dtype=float)
    return values.set_axis(pd.to_datetime(values.index, format="%Y-%m-%d"))


def _doubt(content: dict[str, Any], closes: pd.Series) -> Doubt | None:
    if content.get("doubt"):
        since, reason = content["doubt"]
        return Doubt(pd.Timestamp(since), reason)
    # Format 2 kept repairs without holding them against the quote.
    repairs = [note for note in content.get("notes", ()) if "yfinance repaired" in note]
    if content.get("format") == 2 and repairs:
        return Doubt(closes.index[0], f"{repairs[0]} The cached copy may be in the wrong unit.")
    return None
