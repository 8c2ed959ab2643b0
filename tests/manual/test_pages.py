"""The code in the README and the docs runs, and prints what the page says.

Blocks run in order, in one folder and one namespace. A ``toml`` block begins with its file's name.
Of an ``sh`` block, the lines that call ``robustboot`` are run. An ``output`` block is what the
block before it prints.
"""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import robustboot as rb
from robustboot._config import _Document
from robustboot._generators.registry import BUILT_IN
from robustboot._results.overview.document import Overview
from robustboot._results.plots.accessor import Plots
from support.commands import invoke

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh|output)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::robustboot.RobustbootWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page(page, capsys):
    shutil.copytree(ROOT / "configs", "configs")
    namespace, printed = {"__name__": "__main__"}, ""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)\n", code)[1]).write_text(code)
        elif language == "output":
            assert code.split() == printed.split()
        else:
            for line in re.findall(r"(?:^|/)robustboot (.*)", code, re.MULTILINE):
                done = invoke(capsys, *shlex.split(line, comments=True))
                assert done.code == 0, done.err
                printed = done.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    public = {f"rb.{name}": getattr(rb, name) for name in rb.__all__ if name != "__version__"}
    for prefix, owner in {"cube.rb.": rb.Results, "cube.rb.plot.": Plots, "": Overview}.items():
        public |= {prefix + k: getattr(owner, k) for k in dir(owner) if not k.startswith("_")}
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("api", "plots", "results"))
    assert [name for name in public if name not in pages] == []
    site = "".join(path.read_text() for path in ROOT.glob("docs/reference/*.rst"))
    assert set(rb.__all__) - set(re.findall(r":: (\w+)", site)) == {"__version__"}
    del public["cube.rb.plot"]
    assert {name: gap for name, value in public.items() if (gap := undocumented(value))} == {}


def undocumented(value):
    """The sections and the parameters that its docstring lacks."""
    text = inspect.getdoc(value)
    sections = ["Examples", *["Returns"] * inspect.isfunction(value)]
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    wanted = set() if is_error else set(inspect.signature(value).parameters) - {"self"}
    entries = re.findall(r"^[\w*, ]+$", text.partition("Parameters\n---")[2], re.MULTILINE)
    given = set(re.findall(r"\w+", " ".join(entries)))
    return [*(each for each in sections if f"{each}\n---" not in text), *(wanted - given)]


def test_every_config_key_and_generator_is_documented():
    text = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("command-line", "campaigns"))
    assert [
        name
        for name in [*_Document.model_fields, *BUILT_IN]
        if not re.search(rf"`\[*{name}\]*`", text)
    ] == []
