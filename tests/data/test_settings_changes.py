import pytest

from pdwatch.data.settings import Settings
from pdwatch.data.settings_changes import SettingChange, setting_changes


@pytest.mark.parametrize(
    ("name", "strict", "loose"),
    [
        ("approval.approvers", ["Ann"], ["Ann", "Max"]),
        ("approval.strict", True, False),
        ("approval.gate_level", True, False),
        ("approval.gate_accuracy_p", 0.05, 0),
        ("approval.gate_max_vif", 10, 99),
        ("approval.gate_min_defaults", 30, 0),
        ("approval.propose_after_months", 3, 0),
        ("data.default_types", ["bankruptcy", "other"], ["other"]),
        ("notifications.blocks", ["slack-webhook/risk"], []),
        ("policy.accuracy_floor", 0.4, 0.1),
        ("policy.correlation", 0.08, 0.5),
        ("policy.level_red_p", 0.01, 0.0001),
        ("policy.min_defaults", 10, 1000),
        ("policy.psi_red", 0.25, 9),
    ],
)
def test_a_control_is_loosened_in_one_direction_only(name, strict, loose):
    assert (SettingChange(name, strict, loose).loosens, SettingChange(name, loose, strict).loosens) == (True, False)


def test_emptying_the_approvers_loosens_and_so_does_a_control_of_unknown_direction():
    assert SettingChange("approval.approvers", ["Ann"], []).loosens
    assert SettingChange("policy.stated_accuracy", {}, {"vendor": 0.1}).loosens
    assert not SettingChange("portfolio.assumed_lgd", 0.45, 0.5).loosens


def test_a_table_is_described_by_the_keys_that_differ_and_operations_are_no_change():
    before = Settings.model_validate({"load": {"firm_ids": {"a": "1", "b": "2"}}})
    after = Settings.model_validate({"load": {"firm_ids": {"b": "3", "a": "1"}}, "operations": {"wait_seconds": 1}})
    assert list(map(str, setting_changes(before, after))) == ["load.firm_ids from {'b': '2'} to {'b': '3'}"]
