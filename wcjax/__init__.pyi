from ._analysis.margins import Margin as Margin
from ._analysis.margins import fit_margin as fit_margin
from ._edges.tables import Table as Table
from ._edges.tables import read_table as read_table
from ._errors import InputError as InputError
from ._errors import WcjaxWarning as WcjaxWarning

__version__: str
