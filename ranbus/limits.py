"""The largest and smallest inputs that ranbus accepts. docs/files.md lists them for users."""

MVNOS = 10_000
RRHS = 100_000  # in one game
ALLOCATION_CELLS = 50_000_000  # MVNOs × RRHs
OWNERS = 1000
SLOTS = 100_000
SERIES_CELLS = 50_000_000  # slots × (MVNOs + RRHs)
ROUNDS_PER_SLOT = 1_000_000_000
ZONES = 2_000_000  # of all MVNOs in one game
PAIRS = 50_000_000  # of a zone and an RRH in its reach
PUBLIC_ZONES = 20_000  # that the broker announces
PUBLIC_ZONE_CELLS = 20_000_000  # those zones × RRHs
PLACE_CELLS = 200_000_000  # users' distinct places × RRHs, with coverage
DRAWN_USERS = 20_000_000  # in one slot, in the samples of all MVNOs with positions of their own
CELLS = 20_000  # RRHs that interfere with one another, under 3GPP's radio
BLOCKS = 1_000_000  # of one RRH
NAME_LENGTH = 200

QUANTITY = 1e15  # users, capacities, prices and weights; keeps every product finite
MOST_USERS = QUANTITY * (1 + 1e-6)  # on one RRH in an update, with room for rounding
COMPUTE_S = 1e9  # the longest computing time that an update may claim
LEAST_CAPACITY = 1e-100  # less counts as none, so congestion cannot overflow
LEAST_USERS = 1e-100  # the solvers' least users above 0; with fewer, costs would underflow
LEAST_LOAD, LOAD = 1e-12, 1e12  # of one user in reach, and of a rate
GAIN = 1e60  # the most that levels in one group can differ, either way; its square is finite
DENSE_RRHS = 3000  # for the optimum under coverage or a user_value
USUAL_OPTIMUM_RRHS = 1000  # under 3GPP's radio, a larger game's optimum must be asked for
PRECISE_CELLS = 2_000_000  # MVNOs × RRHs, for an equilibrium that needs more digits
CONGESTION = 1e150  # past any honest value, and still finite when multiplied by users
SCORE = 1e300  # the size of a score of Algorithm 2; differences of scores stay finite

SCENARIO_BYTES = 16 << 20
DOCUMENT_BYTES = 256 << 20  # XML and JSON, unpacked
JSON_VALUES = 20_000_000
WORKBOOK_BYTES = 1 << 30  # unpacked
WORKBOOK_ELEMENTS = 500_000  # of XML in one row, or outside the rows
PARTS = 1000  # files in an archive
TABLE_BYTES = 16 << 30  # unpacked; tables are streamed
UNPACKING = 200  # times the packed size; real tables reach about 10
LINE_LENGTH = 1 << 20
LIVE_LINE_LENGTH = 16 << 20  # of JSON for a service or its agent, which may list positions
NESTING = 64
KEPT_ROWS = 2_000_000  # rows of a file that pass the filters
TRACE_ROWS = 10_000_000  # of a table with times
TRACE_CELLS = 50_000_000  # such a table's rows × the columns that are used

SWEEP_POINTS = 100_000
SWEEP_RUNS = 10_000_000
SCHEMES = 50  # in one comparison

SERVICE_MVNOS = 256  # seated at once, unless the scenario lists more
SERVICE_SLOTS = 2**32 - 1  # as many as the journal can number
SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 1e-3, 1e7
