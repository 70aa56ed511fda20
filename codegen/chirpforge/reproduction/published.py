"""Holds the settings and results that the paper prints. Nothing here is computed.

Spacings are half the distance between templates in A, in s^(-5/3). Costs are in MFLOPS, frequencies
in Hz and durations in seconds.
"""

from dataclasses import dataclass

MASS = 1.4  # Each star has this many solar masses.
MASS_RANGE = (1.0, 3.0)
F_MAX = 2000.0
SAMPLE_RATE = 8192
FFT_SAMPLE_RATE = 4096
EPSILON = 0.269  # The phase may drift by this many radians within one filter's interval.
CHAIN_MATCH = 0.99
METRIC_BANK_MATCH = 0.98  # The first table's bank sizes are for this match.
BANK_MATCH = 0.97  # The spacings are for this match.
SCALING_ANCHOR = 40.0  # The scaling laws are made to agree with the costs at this f_min.


@dataclass(frozen=True, kw_only=True)
class Published:
    """One detector's figures. Tuples with an entry for each octave start from the lowest."""

    curve: str
    title: str
    f_min: float
    zeta: float
    duration: float
    cycles: float
    metric_templates: float
    fir_taps: tuple[int, ...]
    fir_costs: tuple[float, ...]
    fir_cost: float
    iir_filters: tuple[int, ...]
    iir_costs: tuple[float, ...]
    iir_cost: float
    edges: tuple[float, ...]  # These frequencies separate the groups.
    waveform_spacing: float | None = None
    metric_ratio: float | None = None
    fine_spacing: float
    coarse_spacing: float
    fine_templates: int
    coarse_templates: int
    recombination_cost: float  # This is for one template.
    total_filter_cost: float
    total_recombination_cost: float
    total_cost: float
    cost_share: float  # This is the total cost over the cost without interpolation.

    @property
    def groups(self) -> int:
        return len(self.edges) + 1


_INITIAL_LIGO = Published(
    curve="iligo",
    title="initial LIGO",
    f_min=40,
    zeta=4,
    duration=25,
    cycles=1.6e3,
    metric_templates=1.7e3,
    fir_taps=(4547, 3062, 965, 304, 96, 30),
    fir_costs=(4.7, 6.3, 4.0, 2.5, 1.6, 1.0),
    fir_cost=20,
    iir_filters=(71, 62, 34, 19, 10, 4),
    iir_costs=(0.22, 0.38, 0.42, 0.47, 0.49, 0.39),
    iir_cost=2.4,
    edges=(52.9, 71.0, 97.3, 141, 244),
    waveform_spacing=923,
    metric_ratio=26,
    fine_spacing=800,
    coarse_spacing=19845,
    fine_templates=2281,
    coarse_templates=92,
    recombination_cost=0.10,
    total_filter_cost=221,
    total_recombination_cost=228,
    total_cost=449,
    cost_share=0.082,
)
_ADVANCED_LIGO = Published(
    curve="aligo",
    title="Advanced LIGO",
    f_min=10,
    zeta=4.25,
    duration=1.0e3,
    cycles=1.6e4,
    metric_templates=6.6e3,
    fir_taps=(45835, 30868, 9723, 3062, 965, 304, 96, 30),
    fir_costs=(11.7, 15.8, 10.0, 6.3, 4.0, 2.5, 1.6, 1.0),
    fir_cost=53,
    iir_filters=(220, 198, 111, 62, 34, 19, 10, 4),
    iir_costs=(0.17, 0.30, 0.34, 0.38, 0.42, 0.47, 0.49, 0.39),
    iir_cost=3.0,
    edges=(12.9, 16.8, 22.1, 29.6, 40.1, 55.2, 78.5, 122, 228),
    fine_spacing=255,
    coarse_spacing=10500,
    fine_templates=7156,
    coarse_templates=174,
    recombination_cost=0.090,
    total_filter_cost=522,
    total_recombination_cost=628,
    total_cost=1150,
    cost_share=0.054,
)
_EINSTEIN_TELESCOPE = Published(
    curve="et-b",
    title="ET-B",
    f_min=3,
    zeta=4.5,
    duration=2.5e4,
    cycles=1.2e5,
    metric_templates=2.9e4,
    fir_taps=(213010, 311130, 98000, 30868, 9723, 3062, 965, 304, 96, 40),
    fir_costs=(13.6, 39.8, 25.1, 15.8, 10.0, 6.3, 4.0, 2.5, 1.6, 1.0),
    fir_cost=120,
    iir_filters=(392, 631, 353, 198, 111, 62, 34, 19, 11, 3),
    iir_costs=(0.08, 0.24, 0.27, 0.30, 0.34, 0.38, 0.42, 0.47, 0.54, 0.29),
    iir_cost=3.3,
    edges=(5.1, 6.9, 9.3, 12.8, 17.8, 25.3, 37.4, 60.3, 122),
    fine_spacing=70,
    coarse_spacing=2713,
    fine_templates=26069,
    coarse_templates=673,
    recombination_cost=0.083,
    total_filter_cost=2221,
    total_recombination_cost=2108,
    total_cost=4329,
    cost_share=0.050,
)
PUBLISHED = {each.curve: each for each in (_INITIAL_LIGO, _ADVANCED_LIGO, _EINSTEIN_TELESCOPE)}
