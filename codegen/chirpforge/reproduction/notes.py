"""Holds the notes that say why some recomputed figures differ from the published ones."""

DAMPING = (
    "The paper prints the damping as zeta / T, which gives this match. Only 1 / (zeta T) gives the "
    "published one."
)
INTERVALS = (
    "The paper's equation takes each interval's length from the sweep at its end, which gives this "
    "count. The published counts come from the sweep at its start."
)
AS_BUILT = (
    "The paper divides the data by the PSD, which is not causal. This figure is behind a build's "
    "causal whitener, and reads the SNR as the output's modulus, at the worst phase and sample."
)
TOP_TAPS = (
    "The paper prints 40, but the same stretch of the same chirp has 30 in its other two rows, and "
    "the cost printed below it is that of 30."
)
TOP_EDGES = (
    "The published top edges for Advanced LIGO lie above the best by the metric. The optimum is "
    "broad, so the ratio of the spacings changes by only a few percent."
)
ET_EDGES = (
    "The published edges for ET-B are not the best by the metric. With real filters they are the "
    "better ones, since the metric lets the weak lowest band lose more SNR than it holds."
)
GROUP_RATES = (
    "The paper's table puts some groups an octave too high, and so at twice the rate that they "
    "need: that which ends at 244 Hz for initial LIGO, and at 60.3 and 122 Hz for ET-B."
)
SPAN = (
    "The paper's last table counts templates over a span of A that is sqrt(2) too wide for 1 to 3 "
    "solar masses. Its counts and total costs are that much too large. Its spacings, ratios and "
    "costs per template are not affected."
)
