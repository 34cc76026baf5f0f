"""Text that is to be pasted into a shell."""

import os
import shlex
import subprocess


def quoted(word: str) -> str:
    """Return one argument of a command, in quotes if a shell needs them."""
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
