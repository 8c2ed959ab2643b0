"""Run the papers' designs and rewrite their sections of docs/papers.md.

    python configs/papers/reproduce.py [PAPER ...] [--stores FOLDER] [--workers N]

Each folder here is a paper: its TOML files are campaigns, and ``section(campaign)`` in its
``tables.py`` yields Markdown. Cubes are kept in FOLDER, so a second call only reduces them.
"""

import argparse
import re
import runpy
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import xarray as xr

import robustboot as rb
from robustboot._scheduling.clusters import local_cluster

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs" / "papers.md"


def campaign(paper: str, stores: Path, name: str) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RobustbootWarning)  # the tables count failed runs
        store = stores / paper / f"{name}.zarr"
        return rb.run(HERE / paper / f"{name}.toml", store=store, progress=True)


def rewrite(page: str, paper: str, text: str) -> str:
    section = f"<!-- {paper} -->\n{text}\n<!-- end -->\n"
    old = re.search(rf"<!-- {paper} -->\n.*?<!-- end -->\n", page, flags=re.DOTALL)
    return page.replace(old[0], section) if old else f"{page}\n{section}"


def main() -> None:
    papers = sorted(path.parent.name for path in HERE.glob("*/tables.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=", ".join(papers))
    parser.add_argument("--stores", type=Path, default=Path("papers.zarr"), metavar="FOLDER")
    parser.add_argument("--workers", type=int, metavar="N")
    parser.add_argument("--print", action="store_true", help="print, and leave the page as it is")
    options = parser.parse_args()
    if strangers := set(options.papers) - set(papers):
        parser.error(f"no such paper: {', '.join(strangers)}")
    sys.path.insert(0, str(HERE))
    with local_cluster(options.workers) if options.workers else nullcontext():
        for paper in options.papers or papers:
            section = runpy.run_path(str(HERE / paper / "tables.py"))["section"]
            text = "\n\n".join(section(partial(campaign, paper, options.stores)))
            if options.print:
                print(text)
            else:
                PAGE.write_text(rewrite(PAGE.read_text(), paper, text))


if __name__ == "__main__":
    main()
