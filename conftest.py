"""Gives the examples in docstrings the two imports that they all assume."""

import numpy as np
import pytest

import superops as so


@pytest.fixture(autouse=True)
def _example_namespace(request, doctest_namespace):
    doctest_namespace.update(np=np, so=so)
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
