"""The documentation site. Its root is the repository's, so that links work here as they do in git.

sphinx-build -W -c docs . site
"""

from pathlib import Path

from pygments.lexers.special import TextLexer

project = "robustboot"
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "robustboot"
add_module_names = False
autodoc_typehints = "none"
myst_heading_anchors = 3
nb_execution_mode = "off"  # tests/manual runs them


def _write_front_page(app, error):
    target = f"{root_doc}.html"
    Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; {target}">')


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("build-finished", _write_front_page)
