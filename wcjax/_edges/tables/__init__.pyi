from .options import add_table_options as add_table_options
from .options import attach_negative_codes as attach_negative_codes
from .options import table_options as table_options
from .reader import Table as Table
from .reader import read_table as read_table
from .writing import write_csv as write_csv
