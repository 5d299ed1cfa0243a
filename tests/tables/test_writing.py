import csv
import io

import pandas as pd

from wcjax._tables.writing import write_csv


def test_written_text_cannot_run_as_a_formula(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "\tx", "-1.5", "a\r=b", None]
    frame = pd.DataFrame({"=name": texts, "n": -0.1, "kind": pd.Categorical(["+a"] * 7)})
    write_csv(frame, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "n", "kind"]
    assert [r[0] for r in rows] == ["'=1+1", "' @SUM(A1)", "'-2+3", "'\tx", "-1.5", "a\n=b", ""]
    assert {tuple(row[1:]) for row in rows} == {("-0.1", "'+a")}
    assert frame.iloc[0, 0] == "=1+1"
    write_csv(frame, stream := io.StringIO())
    assert stream.getvalue() == (tmp_path / "out.csv").read_text()
