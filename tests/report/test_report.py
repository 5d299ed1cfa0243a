import base64
import re
from xml.etree import ElementTree

import pytest

import wcjax as wc
from wcjax._joint.parts import is_same_model


def test_a_report_keeps_names_as_text_and_lists_every_warning(frame, tmp_path):
    names = ["<b>heat</b> & co", r"$\smog{$ 雨"]
    odd = frame.clip(lower=frame.quantile(0.2), axis=1).set_axis(names, axis=1)
    with pytest.warns(wc.WcjaxWarning) as caught:
        wc.write_report(
            wc.fit_joint(odd, ["gumbel", "gaussian"], ties="midrank"), tmp_path / "page.html"
        )
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;heat&lt;/b&gt; &amp; co" in page
    assert page.count("<li>") == len({str(each.message) for each in caught}) >= 3
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 11 and all(source.startswith("data:") for source in sources)
    image = ElementTree.fromstring(base64.b64decode(sources[0].partition(",")[2]))
    assert set(names) <= set(image.itertext())


@pytest.mark.parametrize(
    ("option", "assess"),
    [("diagnostics", wc.diagnose), ("bootstrap", wc.bootstrap), ("goodness", wc.goodness_of_fit)],
)
def test_a_report_refuses_the_parts_of_another_model(joint, frame, tmp_path, option, assess):
    part = {option: assess(joint, replicates=49)}
    for other in (wc.fit_joint(frame, "galambos"), wc.fit_joint(frame * 2, "gumbel")):
        with pytest.raises(wc.InputError, match=f"{option}= comes from another model"):
            wc.write_report(other, tmp_path / "page.html", **part)
    wc.save(joint, tmp_path / "model.json")
    assert is_same_model(wc.load(tmp_path / "model.json"), joint)
