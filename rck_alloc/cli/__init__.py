"""The command line: it parses the arguments, calls the library and prints."""

from rck_alloc.cli.app import main

__all__ = ["main"]
