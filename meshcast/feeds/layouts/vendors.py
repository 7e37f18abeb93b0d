"""Lists the layouts of vendors' exports, which the modules beside it declare by subject.

To support a new till:

1. Add a `Layout` to `tills.py`, or to the module of its subject:

       Layout(
           name="Acme till",
           kind=POS,
           signature="Slip|Rung At|Takings",
           columns={"time": "Rung At", "site": "Shop", "receipt": "Slip", "sales": "Takings"},
           voids=(RowRule("State", "void|cancelled"),),
       ),

2. Add a few lines of its export, and the sales that they should give, to `TILLS` in
   tests/feeds/layouts/test_tills.py.
3. Add a row to the table of layouts in docs/formats.md.

Encodings, separators, title and total rows, and formats of numbers and dates are handled for every
layout. In the strings below, bars separate the entries of a list. Headers and values are compared
by `headers.header_key`, so case, character width and spacing do not matter.
"""

from meshcast.feeds.layouts.delivery import DELIVERY_SERVICES
from meshcast.feeds.layouts.japanese_tills import JAPANESE_TILLS
from meshcast.feeds.layouts.population import HEADERLESS_POPULATION, POPULATION_TABLES
from meshcast.feeds.layouts.square_and_toast import SQUARE_AND_TOAST
from meshcast.feeds.layouts.tills import TILLS
from meshcast.feeds.layouts.weather_services import HEADERLESS_WEATHER, WEATHER_SERVICES

# The first layout whose signature matches is used, so the more specific one comes first.
VENDORS = (
    *JAPANESE_TILLS,
    *SQUARE_AND_TOAST,
    *TILLS,
    *DELIVERY_SERVICES,
    *POPULATION_TABLES,
    *WEATHER_SERVICES,
)
HEADERLESS = HEADERLESS_POPULATION | HEADERLESS_WEATHER
