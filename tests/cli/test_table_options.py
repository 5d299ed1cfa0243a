import argparse
import inspect
import io
import subprocess
import sys

from wcjax import read_table
from wcjax._cli.table_options import add_table_options, attach_negative_codes, table_options


def parse(*arguments):
    parser = argparse.ArgumentParser()
    add_table_options(parser)
    return parser.parse_args(attach_negative_codes(arguments))


def test_options_match_the_keywords():
    keywords = set(inspect.signature(read_table).parameters) - {"source", "extra"}
    assert set(vars(parse())) == keywords
    assert table_options(parse()) == {}
    assert table_options(parse("--no-day-first", "--header", "0")) == {
        "day_first": False,
        "header": 0,
    }


def test_negative_codes_on_the_command_line():
    options = table_options(parse("--missing", "-99,-999", "--missing", "-9999", "--x", "b"))
    text = "a,b\n1,2\n-99.0,3\n4,-999\n-9999,5\n6,7\n"
    frame = read_table(io.StringIO(text), **options).frame
    assert frame.to_numpy().tolist() == [[2, 1], [7, 6]]


def test_dates_on_the_command_line():
    options = table_options(parse("--date", "d", "--date", "t", "--date-format", "%d%m%Y %H%M"))
    table = read_table(io.StringIO("d,t,a,b\n01022003,0130,1,2\n02022003,0030,3,4\n"), **options)
    assert table.dates.astype(str).tolist() == ["2003-02-01 01:30:00", "2003-02-02 00:30:00"]


def test_options_need_no_pandas_and_reading_needs_no_jax():
    code = (
        "import sys; from wcjax._cli.table_options import add_table_options\n"
        "assert 'pandas' not in sys.modules\n"
        "from wcjax import read_table; read_table('-'); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], input=b"a,b\n1,2\n3,4\n", check=True)
