"""The vector engines against the models, for each width of vector and any block size."""

import platform
from pathlib import Path

import numpy as np
import pytest

from chirpforge.engines.base import Job
from chirpforge.engines.models import FloatEngine
from chirpforge.fixed.triggering import ROW_FRACTION
from chirpforge.model.clustering import Clusterer
from generated_c import SANITISED, check_vector_engine, vector_output, vector_program
from random_designs import random_blueprint

NATIVE = "cc -O2 -march=native -fopenmp"
# The compiler makes up any width that the processor lacks.
WIDTHS = [f"cc {SANITISED} -Wno-psabi -DVECTOR_BYTES={size}" for size in (16, 32, 64)]


@pytest.mark.parametrize(
    ("seed", "compiler"),
    [
        (1, NATIVE),
        (102, NATIVE),
        (101, WIDTHS[0]),
        *(
            pytest.param(seed, [NATIVE, *WIDTHS][seed % 4], marks=pytest.mark.long)
            for seed in (*range(24), *range(100, 124))
        ),
    ],
)
def test_the_exact_engine_equals_the_integer_model(blueprint, tmp_path, seed, compiler):
    design = random_blueprint(blueprint, seed)
    check_vector_engine(vector_program(design, tmp_path, compiler), design.core, seed)
