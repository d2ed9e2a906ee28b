"""The price of each unit of work that a path counts, in nanoseconds on each backend.

`python -m bench.calibrate` fits them. Only their ratios matter. The host's are for two threads, whatever
the machine has, so that a call takes the same path everywhere. Those of `cpu` were fitted on an AMD EPYC, and
a few then set by the sweep's choices. Of `numpy`, only some of the methods' are measured. Those of `cuda` are
all estimates, from memory bandwidth and launch latency: they have not been measured on any GPU.
"""

# fmt: off
_BACKENDS =                      ("cpu",  "numpy", "cuda")
_TABLE: dict[str, tuple[float, float, float]] = {
    "nanosecond":                (1,      1,       1),      # for time that is already priced

    # The row kernel, for one row on one thread, or on one block of a GPU.
    "lone_row":                  (4.7e4,  3e5,     3e4),    # with its launch
    "rows_call":                 (3.7e5,  5e5,     3e5),    # for a launch of many
    "row":                       (360,    1000,    150),
    "row_term":                  (0.91,   20,      2),      # of an operand
    "row_entry":                 (2.6,    30,      5),      # of a result that is summed in an array
    "batch_entry":               (2.3,    60,      10),     # more, as a batch's rows are compacted and joined
    "row_search":                (10,     120,     20),     # for a term's first partner in the window
    "integer_schoolbook_pair":   (0.47,   1,       0.5),
    "real_schoolbook_pair":      (0.06,   0.3,     0.07),
    "complex_schoolbook_pair":   (1.2,    1.5,     1.2),
    "low_half_pair":             (0,      0.3,     0.07),   # of long rows in halves; `cpu` transforms these
    "low_half_entry":            (5.9,    0,       0),
    "integer_scatter_pair":      (1.2,    150,     0.8),
    "real_scatter_pair":         (0.57,   150,     0.7),
    "complex_scatter_pair":      (2.3,    200,     1.5),
    "merge_step":                (2.5,    30,      3),      # for a pair in each round of merging
    "integer_fft_entry":         (9.6,    25,      25),     # only `cpu` transforms rows
    "wide_fft_entry":            (17,     35,      35),
    "real_fft_entry":            (5.9,    7,       7),
    "complex_fft_entry":         (15,     14,      14),
    "thread_start":              (1.2e5,  1.2e5,   1.2e5),  # less work does not repay a further thread
    "segments_call":               (4.9e5,  5e5,     2e5),    # of overlap-save

    # The methods, under a plan.
    "plan_call":                 (1.1e6,  1e6,     4e5),    # these three come before the plan is known
    "plan_entry":                (1.6,    5,       0.02),   # of an operand, zero or not
    "plan_word":                 (13,     50,      0.1),    # of an operand's terms that count
    "direct_call":               (5e5,    3e6,     5e5),
    "direct_input":              (5.8,    4000,    1),
    "direct_dense_pair":         (1.2,    130,     1.5),
    "direct_sparse_pair":        (2.5,    105,     1.5),
    "direct_limb_product":       (0.69,   60,      0.05),
    "direct_term":               (4.5,    2700,    0.2),
    "direct_term_word":          (1.9,    300,     0.1),
    "fft_call":                  (8.7e5,  4e6,     1e6),
    "fft_input":                 (0.97,   4000,    0.5),
    "fft_transform":             (2.9,    240,     0.1),
    "fft_multiplication":        (0.45,   4,       0.03),
    "fft_entry_word":            (7.4,    310,     0.1),
    "fft_term":                  (3.5,    1800,    0.2),
    "peel_call":                 (1.4e6,  1.5e7,   8e6),
    "peel_input":                (53,     4000,    2),
    "peel_transform":            (4.2,    550,     0.3),
    "peel_multiplication":       (2,      16,      0.1),
    "peel_term":                 (140,    4700,    4),
    "peel_term_word":            (37,     100,     1),
    "exchanged_byte":            (3,      1.5,     1.5),    # between classes that share their transforms
    "cluster_task":              (1e7,    1e7,     1e7),

    # Rows that are stacked as one problem.
    "stack_call":                (3.5e6,  6e6,     1e6),
    "stack_row":                 (3000,   5000,    2000),
    "stack_pair":                (3.5,    105,     1.5),
    "stack_term":                (20,     2700,    0.5),    # of the result, by pairs
    "stack_entry":               (35,     3000,    1),      # of the result, by transform

    # Single entries of a product with a threshold.
    "spikes_call":               (7.6e5,  2e6,     5e5),
    "spikes_term":               (0.6,    5,       0.02),
    "gather":                    (2.4,    60,      0.2),    # a look-up in a dense vector
    "search":                    (40,     150,     1),      # and in a sparse one
    "stream":                    (0.26,   60,      0.1),    # a term of a dot product of dense reals
    "walk":                      (37,     100,     0.5),    # and of any other

    # Chains.
    "tree_step":                 (6.8e5,  2e6,     1e6),
    "tree_entry":                (110,    3000,    1),      # of a result of floats
    "tree_word":                 (50,     900,     0.5),    # of a result of integers
    "recurrence_call":           (3e5,    1e6,     5e5),
    "recurrence_word":           (1.1,    4,       50),     # for each term of the polynomial
    "tilt_call":                 (1.2e6,  2e6,     1e6),
    "tilt_entry":                (9.7,    200,     0.5),

    # Sums of sets, and lags between events.
    "bitset_call":               (6e4,    2e5,     2e5),
    "bitset_set":                (3700,   1e4,     1e4),
    "bitset_member":             (4.4,    5,       5),
    "bitset_word":               (0.19,   0.3,     0.3),    # that one member shifts
    "set_pair":                  (12,     150,     15),     # in a step of a tree
    "lag_pair":                  (0.71,   3,       3),
    "lag_step":                  (1.2,    2.5,     2.5),    # for one event at one edge of one train
    "lag_cell":                  (40,     40,      40),     # of a thread's own copy of the counts

    # Tensors and Fractions, which the host handles on every backend.
    "listing_call":              (6.4e5,  6e5,     6e5),    # for a dense array that becomes points
    "listed_cell":               (5.8,    100,     0.5),
    "listed_term":               (6.2,    100,     0.5),    # of the result
    "tile":                      (2.9e5,  3e5,     3e5),    # of one that stays dense
    "tile_cell":                 (3.6,    5,       0.05),
    "mapped_term":               (620,    200,     50),     # of a factor, as it gets its index
    "witness_pair":              (6.1,    200,     10),
    "copied_pair":               (22,     400,     100),
    "fraction_pair":             (2100,   2000,    2000),   # a product and a sum of short Fractions
    "fraction_summand":          (43,     50,      50),     # each earlier one lengthens that sum
    "fraction_bit":              (3.9,    5,       5),      # of a greatest common divisor
    "fraction_squared_bit":      (0.0025, 0.0025,  0.0025),
}
# fmt: on

PRICES = {
    backend: {unit: float(prices[column]) for unit, prices in _TABLE.items()}
    for column, backend in enumerate(_BACKENDS)
}
LAST_RESORT = 1e30  # nanoseconds; an estimate that any other path beats
PRICED_THREADS = 2
ROWS_AT_ONCE = {"cpu": PRICED_THREADS, "numpy": 1, "cuda": 100}  # that the row kernel works on

# Host inputs with no more work than this, in pairs of words, are done before a GPU would have begun.
HOST_WORK = 1 << 21
HOST_PAIRS_PER_ENTRY = 16  # of a transform
HOST_PAIRS_PER_CHAIN_TERM = 32

# Where the price of a unit of the row kernel changes, and what a row wastes.
CACHED_FFT_ENTRIES = 1 << 20  # beyond these, a transform waits for memory
CACHED_SCATTER_ENTRIES, MOST_SCATTER_SLOWDOWN = 1 << 19, 4  # and so do additions into an array
FFT_SETUP_ENTRIES = 100  # what the shortest transform costs
# Sums of floats keep more digits, and beside the rest of a call a few microseconds do not show.
FFT_ENTRIES_FOR_ACCURACY = 1000
SCHOOLBOOK_EDGE = 32  # real entries that a tile at either end of the range wastes

# One kind of work as a multiple of another.
TIMES_PEELING = {"peel": 1, "iterative": 3, "median": 20}  # `auto` never picks the paper's two
DIGITS_FOR_RTOL = 2  # at least, as a transform is then one of integers
PRODUCTS_PER_LIMB = 48  # what a transform of one pair of wide integers costs on the host
TILTS_FOR_TAILS = 4  # about; each covers some of the entries
SUMMED_PAIRS_PER_ENTRY = 20_000  # beyond which a product within rtol is quicker in fixed point
STRAGGLER = 0.3  # how much longer than the mean the last range on a cluster runs
CALLS_PER_CLASS = 0.05  # what a class that shares its transforms spends on the slabs of each other class
LEAST_TASK = 5  # times the price of sending one to a cluster

# What a guess may cost.
WORTH_SAMPLING = 1.5  # times the least that peeling takes, which must repay its sample
SHARE_FOR_SPIKES = 1 / 20  # of the time, to find out whether a threshold leaves few candidates
SHARE_FOR_HEAVY_TABLES = 1 / 3  # of the plain product's time; it is lost if too many buckets are heavy

# Sizes beyond which a path gains too little to be asked.
MOST_STACKED_PAIRS, MOST_STACKED_SPAN = 1 << 21, 1 << 16  # a larger row gains more from a plan of its own
LEAST_TILTED_WIDTH = 10_000  # a narrower product is summed about as soon, which keeps more digits
LEAST_BUNDLED_FACTORS = 256  # the tree multiplies fewer with no more roundings, and about as soon
MOST_WIDE_OUTLIERS = 64  # beyond which a transform at full width costs no more than their pairs
