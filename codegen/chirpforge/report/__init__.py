"""Private. Makes report.html, the page that describes a build, and the plots of runs and sweeps.

- `page` gathers the figures and renders the templates in `chirpforge_templates/report`, which hold
  the page's words. `budget` and `rates` compute its tables.
- `chain_charts`, `noise_charts` and `bank_charts` choose what to plot, and `chart` lays it out.
  `response` computes the signals that the budget and the chain's charts compare.
- `results` adds the outcome of `sim`, `synth` or `sweep` to a finished page, through `slots`.
- `snr_plot` and `sweep_plot` draw image files with matplotlib.
"""
