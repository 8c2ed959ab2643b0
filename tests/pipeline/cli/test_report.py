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
    frame = linear_frame().assign(g=[SCRIPT, "b"] * 150).rename(columns={"x1": "<i>x</i>"})
    frame.loc[0, "y"] = np.nan
    with pytest.warns(rb.RobustbootWarning, match="dropped"):
        cube = rb.bootstrap(frame, "y ~ `<i>x</i>`", by="g", seed=1, store=store)
    page = report(capsys, store)
    assert not page.tags & {"script", "i", "link"}
    texts = {text.strip().partition(":")[0] for text in page.text}
    assert {SCRIPT, "<i>x</i>", f"{cube['estimate'].values[1, 0]:.2f}"} <= texts
    assert page.text.count("MM regression: y ~ `<i>x</i>`") == 2
    assert any(text.startswith("dropped 1 row") for text in page.text)
    assert [source[:22] for source in page.images] == ["data:image/png;base64,"] * 3
    assert "exists" in invoke(capsys, "report", store, "--out", store.with_suffix(".html")).err


@pytest.mark.parametrize(
    ("model", "heading", "plots"),
    [
        (rb.PCA("a, b"), "eigenvalue[1]", 4),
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
    assert ("coverage" in page.text, len(page.images)) == (True, 4)


def test_with_the_data_it_shows_the_outliers(tmp_path):
    frame = linear_frame().rename(index="row {}".format)
    cube, path = rb.fit(frame, "y ~ .").sel(scenario="all"), tmp_path / "fit.html"
    page = Page(cube.rb.report(path, frame))
    assert cube.rb.diagnostics(frame)["distance"].idxmax().item() in page.text
    assert len(page.images) == 4
    assert len(Page(cube.rb.report(path)).images) == 1
    path.write_text("my thesis")
    with pytest.raises(rb.InputError, match="is no report"):
        cube.rb.report(path)
    assert path.read_text() == "my thesis"
