import argparse
import csv
import inspect
import io
import subprocess
import sys

import pandas as pd

from wcjax._edges import tables


def parse(*arguments):
    parser = argparse.ArgumentParser()
    tables.add_table_options(parser)
    return parser.parse_args(tables.attach_negative_codes(arguments))


def test_options_match_the_keywords():
    keywords = set(inspect.signature(tables.read_table).parameters) - {"source", "extra"}
    assert set(vars(parse())) == keywords
    assert tables.table_options(parse()) == {}
    assert tables.table_options(parse("--no-day-first", "--header", "0")) == {
        "day_first": False,
        "header": 0,
    }


def test_negative_codes_on_the_command_line():
    options = tables.table_options(parse("--missing", "-99,-999", "--missing", "-9999", "--x", "b"))
    text = "a,b\n1,2\n-99.0,3\n4,-999\n-9999,5\n6,7\n"
    frame = tables.read_table(io.StringIO(text), **options).frame
    assert frame.to_numpy().tolist() == [[2, 1], [7, 6]]


def test_options_need_no_pandas_and_reading_needs_no_jax():
    code = (
        "import sys; from wcjax._edges.tables import add_table_options, write_csv\n"
        "assert 'pandas' not in sys.modules\n"
        "from wcjax import read_table; read_table('-'); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], input=b"a,b\n1,2\n3,4\n", check=True)


def test_written_text_cannot_run_as_a_formula(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "\tx", "-1.5", "a\r=b", None]
    frame = pd.DataFrame({"=name": texts, "n": -0.1, "kind": pd.Categorical(["+a"] * 7)})
    tables.write_csv(frame, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "n", "kind"]
    assert [r[0] for r in rows] == ["'=1+1", "' @SUM(A1)", "'-2+3", "'\tx", "-1.5", "a\n=b", ""]
    assert {tuple(row[1:]) for row in rows} == {("-0.1", "'+a")}
    assert frame.iloc[0, 0] == "=1+1"
    tables.write_csv(frame, stream := io.StringIO())
    assert stream.getvalue() == (tmp_path / "out.csv").read_text()
