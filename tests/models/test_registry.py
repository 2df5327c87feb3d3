import subprocess
import sys

import pytest

from preictal_models.errors import ModelError
from preictal_models.registry import check_params, find, names


def test_a_variant_is_its_model_with_parameters_fixed():
    model, fixed = find("stgat/pearson")
    assert (model, fixed) == (find("stgat")[0], {"graph": "pearson"})
    fixed.clear()
    assert find("stgat/pearson")[1] == {"graph": "pearson"}


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("stagt", "bandpower, .*sts-hgcn-al"),
        ("", "stgat"),
        ("stgat/", "stgat/pearson"),
        ("gru/x", "has none"),
    ],
)
def test_an_unknown_name_lists_the_valid_ones(name, hint):
    with pytest.raises(ModelError, match=hint):
        find(name)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("stgat", {"head": 2}, "no parameter 'head'.*heads"),
        ("stgat", {"heads": 2.5}, "whole number"),
        ("stgat", {"heads": True}, "whole number"),
        ("stgat", {"heads": 0}, "at least 1"),
        ("stgat", {"graph": "PLV"}, "'plv', 'pearson'"),
        ("stgat", {"plv_threshold": 1.5}, "at most 1"),
        ("stgat", {"learning_rate": "fast"}, "a number"),
        ("stgat", {"learning_rate": float("nan")}, "a number"),
        ("hgcn-tc-pf", {"tree": 1}, "true or false"),
        ("hgcn-tc-pf", {"task_weights": 1.0}, "a list"),
        ("hgcn-tc-pf", {"task_weights": [1, "2", 3]}, "a list"),
        ("hgcn-tc-pf", {"task_weights": [1, -2, 3]}, "at least 0"),
    ],
)
def test_a_bad_parameter_is_refused_with_what_would_do(name, params, message):
    with pytest.raises(ModelError, match=message):
        check_params(find(name)[0], params)


def test_values_outside_the_search_space_and_whole_numbers_for_fractions_are_allowed():
    assert check_params(find("stgat")[0], {"heads": 3, "plv_threshold": 1, "l2_weight": 0}) is None


def test_listing_models_and_loading_bandpower_leave_torch_unimported():
    code = "import sys, preictal_models.training.timing, preictal_models.registry as r; r.names(); r.find('bandpower')"
    result = subprocess.run(
        [sys.executable, "-c", f"{code}; print('torch' in sys.modules)"], capture_output=True
    )
    assert result.stdout.strip() == b"False"
    assert len(names()) >= 15
