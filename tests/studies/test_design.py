import contextlib
import hashlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcjax as wc

EVERY_KEY = (Path(__file__).parent / "version_1" / "study.toml").read_text(encoding="utf-8")
GUMBEL = {"truth": "gumbel", "parameters": {"alpha": 2}}


def make(scenarios=GUMBEL, **options):
    return wc.Study(scenarios, **{"n": 50, "replicates": 3, "seed": 1, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": {**GUMBEL, "truth": "gumble"}}, "Scenario 1: Unknown family 'gumble'"),
        ({"scenarios": {**GUMBEL, "fits": "joe"}}, "Unknown key 'fits'. Did you mean 'fit'"),
        ({"scenarios": {**GUMBEL, "parameters": {"alpha": 0.5}}}, r"alpha must be in \[1"),
        ({"scenarios": {**GUMBEL, "parameters": {"rho": 0.5}}}, "no parameter 'rho'"),
        ({"scenarios": {**GUMBEL, "parameters": {"alpha": True}}}, "finite number"),
        ({"scenarios": {**GUMBEL, "truth": wc.Gumbel(3.0)}}, "its own parameters"),
        ({"scenarios": {**GUMBEL, "name": "=1+1"}}, "starts with a letter"),
        ({"scenarios": "gumbel"}, "needs a value for alpha"),
        ({"scenarios": [GUMBEL, GUMBEL]}, "listed twice"),
        ({"scenarios": []}, "scenarios must have from 1"),
        ({"fit": ["joe", "joe+frank:linear"]}, "fit 2: Unknown weight 'linear'"),
        ({"fit": ["joe", "Joe"]}, "'joe' is listed twice"),
        ({"fit": {"model": "joe", "fixed": {"beta": 1}}}, "no parameter 'beta'"),
        ({"fit": {"model": "joe", "bounds": {"alpha": [3, 2]}}}, "lower < upper"),
        ({"fit": {"name": "joe"}}, "model is missing"),
        ({"n": None}, "sample sizes"),
        ({"n": [100, 5]}, "n must be from 10"),
        ({"seed": -1}, "seed must be from 0"),
        ({"replicates": 10**7}, "replicates must be from 1 to 1,000,000"),
        ({"replicates": 10**6, "n": range(100, 300)}, "200,000,000 fits"),
        ({"margins": "gpd"}, "known"),
        ({"summaries": ["taus"]}, "Unknown summary 'taus'"),
        ({"levels": [0.9]}, "no effect"),
        ({"levels": [0.9, 1], "summaries": "chi"}, "strictly between"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(wc.InputError, match=message):
        make(**options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicate = 3\n", "Unknown key 'replicate'. Did you mean 'replicates'"),
        (EVERY_KEY.replace("seed = 2024", ""), "seed is missing"),
        (EVERY_KEY.replace("version = 1", "version = 2"), "newer wcjax"),
        ("n = [1,", "not valid TOML"),
        ("n = " + "[" * 5000, "not valid TOML"),
        ("#" * 1_000_001, "at most 1,000,000 bytes"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    with pytest.raises(wc.InputError, match=f"a.toml: .*{message}"):
        wc.Study.from_file(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_and_crlf_change_nothing(tmp_path, encoding):
    (tmp_path / "plain.toml").write_bytes(EVERY_KEY.encode())
    (tmp_path / "marked.toml").write_bytes(EVERY_KEY.replace("\n", "\r\n").encode(encoding))
    plain, marked = (wc.Study.from_file(tmp_path / f"{n}.toml") for n in ("plain", "marked"))
    assert plain._full == marked._full


VALUES = ["[]", "{}", "[[1]]", "nan", "-1", "1e400", "9" * 400, '""', "true", "2024-01-01", "[{}]"]


@settings(max_examples=300)
@given(data=st.data())
def test_a_damaged_file_gives_a_study_or_a_clear_error(tmp_path_factory, data):
    content = EVERY_KEY.encode()
    if data.draw(st.booleans()):
        start = data.draw(st.sampled_from(range(len(content))))
        end, patch = start + data.draw(st.integers(0, 12)), data.draw(st.binary(max_size=3))
    else:  # Valid TOML, mostly, with a value of the wrong kind.
        signs = [i + 2 for i in range(len(content)) if content[i : i + 2] == b"= "]
        start = data.draw(st.sampled_from(signs))
        closer = {b"[": b"]", b"{": b"}", b'"': b'"'}.get(content[start : start + 1])
        end = content.index(closer, start + 1) + 1 if closer else start + 1
        patch = data.draw(st.sampled_from(VALUES)).encode()
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(content[:start] + patch + content[end:])
    with contextlib.suppress(wc.InputError):
        study = wc.Study.from_file(path)
        assert wc.Study(**study._full)._full == study._full


@pytest.mark.parametrize(
    ("name", "fits"),
    [("estimation", 400), ("misspecification-1", 300), ("misspecification-2", 300)],
)
def test_the_papers_studies_open_by_name(name, fits):
    assert f"{fits} fits" in repr(wc.Study.from_file(f"paper-{name}"))


def test_a_missing_file_lists_the_papers_studies():
    with pytest.raises(wc.InputError, match="paper-estimation"):
        wc.Study.from_file("estimation")


def test_python_and_toml_describe_the_same_study(study):
    built = make(wc.Gumbel(2.0), n=np.array([120, 60]), fit=["Gumbel", wc.Joe], seed=7)
    assert built.replace(replicates=60, chunk_size=4)._full == study._full


def test_data_depend_on_the_seed_the_truth_n_and_the_replicate_alone():
    data = make().dataset("gumbel", 50, 2)
    crowded = make([wc.Gumbel(3.0), {**GUMBEL, "name": "b"}], n=[20, 50], fit="joe", replicates=9)
    np.testing.assert_array_equal(crowded.dataset("b", 50, 2), data)
    others = [
        make().dataset("gumbel", 50, 3),
        make(seed=2).dataset("gumbel", 50, 2),
        crowded.dataset("gumbel (3)", 50, 2),
        crowded.dataset("b", 20, 2),
    ]
    assert not any(np.isin(other, data).any() for other in others)

    # The recipe in the manual.
    digest = hashlib.sha256(b"1 gumbel alpha=0x1.0000000000000p+1 50").hexdigest()
    np.testing.assert_array_equal(wc.Gumbel(2.0).sample(int(digest[:12], 16) + 2, 50), data)
    ranks = make(margins="ranks").dataset("gumbel", 50, 2)
    np.testing.assert_array_equal(ranks, wc.pseudo_observations(data))
