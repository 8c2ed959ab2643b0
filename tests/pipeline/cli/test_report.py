from html.parser import HTMLParser

import numpy as np
import pytest

import robustboot as rb
from support.commands import invoke
from support.data import linear_frame
from support.multivariate import cloud

SCRIPT = '"><script>alert(1)</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def report(capsys, store):
    done = invoke(capsys, "report", store, "--out", path := store.with_suffix(".html"))
    assert done.code == 0, done.err
    return Page(path)


def test_the_page_is_whole_in_itself_and_labels_stay_text(capsys, store):
    frame = linear_frame().assign(g=[SCRIPT, "b"] * 150).rename(columns={"x1": "<b>x</b>"})
    frame.loc[0, "y"] = np.nan
    with pytest.warns(rb.RobustbootWarning, match="dropped"):
        cube = rb.bootstrap(frame, "y ~ `<b>x</b>`", by="g", seed=1, store=store)
    page = report(capsys, store)
    assert not page.tags & {"script", "b", "link"}
    assert {SCRIPT, "<b>x</b>", f"{cube['estimate'].values[1, 0]:#.5g}"} <= set(page.text)
    assert any(text.startswith("dropped 1 row") for text in page.text)
    assert [source[:22] for source in page.images] == ["data:image/png;base64,"] * 3
    assert "exists" in invoke(capsys, "report", store, "--out", store.with_suffix(".html")).err


@pytest.mark.parametrize(
    ("model", "heading", "plots"),
    [
        (rb.PCA("a, b"), "Estimates", 4),
        (rb.Logistic("g ~ a"), "Odds ratios", 3),
        (rb.Discriminant("g ~ a"), "Error rates", 7),
    ],
)
def test_each_model_gets_its_own_tables_and_plots(capsys, store, model, heading, plots):
    rb.bootstrap(cloud(groups=2), model, replicates=200, seed=1, store=store)
    page = report(capsys, store)
    assert (heading in page.text, len(page.images)) == (True, plots)


def test_a_campaign(capsys, store):
    config = {"runs": 5, "replicates": 0, "data": {"generator": "linear", "p": 1}}
    rb.run(config | {"grid": {"n": [30, 40]}, "analysis": [{"model": "y ~ 1"}]}, store=store)
    page = report(capsys, store)
    assert ("Performance" in page.text, len(page.images)) == (True, 4)
