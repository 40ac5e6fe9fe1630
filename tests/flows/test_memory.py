"""A month's frames must go as soon as they are done with, since the commands seldom collect garbage."""

import gc
import weakref

import pandas as pd
import pytest
from prefect import flow

from pdwatch.data.folder import Folder
from pdwatch.flows.engine import as_task
from pdwatch.flows.starting import start_prefect
from pdwatch.models.formulas import parse_formula


@pytest.fixture
def without_collection():
    gc.disable()
    yield
    gc.enable()


def test_a_formula_does_not_keep_the_statements(without_collection):
    statements = pd.DataFrame({"cash": [1.0], "sales": [4.0]})
    left = weakref.ref(statements)
    assert parse_formula("cash / sales").evaluate(statements).values.tolist() == [0.25]
    del statements
    assert left() is None


def test_prefect_keeps_neither_the_arguments_of_a_step_nor_its_result(blank, without_collection):
    def doubled(rows):
        return 2 * rows

    @flow(persist_result=False)
    def month():
        given = pd.DataFrame({"cash": [1.0]})
        result = as_task(doubled)(given)
        left = weakref.ref(given), weakref.ref(result)
        del given, result
        return [one() is None for one in left]

    with start_prefect(Folder.open(blank.path)):
        assert month() == [True, True]
