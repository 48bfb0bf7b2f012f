"""Settings shared by the tests and the docstring examples."""

import os

# The test models are small, and several BLAS thread pools would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import control
import matplotlib.pyplot as plt
import numpy
import pytest

import control_ext


@pytest.fixture(autouse=True)
def _names_and_figures(doctest_namespace):
    doctest_namespace.update(ct=control, cx=control_ext, np=numpy)
    yield
    plt.close("all")
