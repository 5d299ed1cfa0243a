"""`wcjax cache`."""

import argparse
from typing import Any

from .common import add_command, print_json


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "cache", run, ["", "--clear"])
    parser.add_argument("--clear", action="store_true", help="delete every stored program")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> None:
    """Show where compiled programs are kept and how much room they take, or clear them."""
    from .._runtime import cache

    folder, limit = cache.cache_folder() or cache.default_folder(), cache.size_limit()
    if options.clear and cache.prune(folder, -1):
        raise OSError(f"Some programs in {folder} cannot be deleted. Check its permissions.")
    sizes = [status.st_size for status in cache.entries(folder).values()]
    if options.json:
        print_json(
            {
                "folder": str(folder),
                "programs": len(sizes),
                "bytes": sum(sizes),
                "limit": int(limit),
            }
        )
        return
    print(f"{folder}: {len(sizes):,} programs, {sum(sizes) / 1e6:,.1f} MB")
    if limit:
        print(f"The limit is {limit / 1e6:,g} MB. WCJAX_CACHE_MB sets it, and 0 switches it off.")
    else:
        print("The cache is off, as WCJAX_CACHE_MB is 0.")
