import ast
import base64
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mortbook as mb
from mortbook import book, plots
from mortbook.errors import notify


@pytest.fixture
def shown(monkeypatch):
    """What the notebook would display, as pairs of data and options."""
    outputs = []
    monkeypatch.setattr(book, "display", lambda d, **more: outputs.append((d, more)))
    return outputs


def test_setup_prints_each_notice_once_and_passes_other_warnings_on(capsys):
    others = []
    with (
        mpl.rc_context(),
        pd.option_context("display.max_columns", 0),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: others.append(str(message))
        book.setup()
        book.setup()  # a reader runs the first cell again
        notify("Filled a gap.")
        with mb.quiet():
            notify("Held back.")
        warnings.warn("Something else.", RuntimeWarning, stacklevel=1)
    assert capsys.readouterr().out == "Notice: Filled a gap.\n"
    assert others == ["Something else."]


def test_quote_records_each_value_under_its_name(shown):
    book.quote(",.2f", gain=2.3, drift=-1.264, lives=1200)
    records = {more["metadata"]["scrapbook"]["name"]: data for data, more in shown}
    kind = "application/papermill.record/text/plain"
    read_back = {name: ast.literal_eval(data[kind]) for name, data in records.items()}
    assert read_back == {"gain": "2.30", "drift": "−1.26", "lives": "1,200.00"}


def test_a_slider_shows_one_frame_and_has_a_still_for_print(shown):
    def draw(value):
        plots.panels(height=1).plot([0, value])

    book.slider(draw, [1, 2, 3], "Slope <b>", 'A "line".', start=1)
    ((data, _),) = shown
    page = data["text/html"]
    assert (page.count("<img"), page.count('"display: none"')) == (3, 2)
    assert f'{data["image/png"]}" data-value="2"' in page
    assert "<b>" not in page
    assert base64.b64decode(data["image/png"]).startswith(b"\x89PNG")
    assert plt.get_fignums() == []


def test_hmd_path_comes_from_the_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("MORTBOOK_HMD", str(tmp_path))
    assert book.hmd_path() == tmp_path
    monkeypatch.delenv("MORTBOOK_HMD")
    with pytest.raises(mb.DataError, match="set MORTBOOK_HMD"):
        book.hmd_path()
