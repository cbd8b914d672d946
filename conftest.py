"""Gives the examples in docstrings their two imports, and keeps every figure off the screen."""

import os
import sys

import numpy as np
import pytest

import superops as so

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _example_namespace(request, doctest_namespace):
    doctest_namespace.update(np=np, so=so)
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
