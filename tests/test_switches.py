from pathlib import Path

import pytest
from madnis_plugin.cli import reference
from madnis_plugin.jobs.switches import Switches

from madnis_core.settings import SettingError


def test_values_as_fortran_users_write_them():
    typed = {
        "preset": " PAPER",
        "overweight": "1D-3",
        "flow": ".True.",
        "batches": "2k",
        "loss": "'Tail'",
    }
    clean = {
        "preset": "paper",
        "overweight": "0.001",
        "flow": "True",
        "batches": "2000",
        "loss": "tail",
    }
    assert Switches.parse(typed) == Switches.parse(clean)
    assert Switches.parse(typed).recipe.overrides == {"batches": 2000, "flow": True, "loss": "tail"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("batches", "many"),
        ("batches", "2.5"),
        ("batches", "-1"),
        ("subnet_nodes", "1e9"),
        ("preset", "fast"),
        ("overweight", "nan"),
        ("overweight", "0"),
        ("flow", "maybe"),
        ("batch_size", "inf"),
        ("buffer_size", "1e7"),
    ],
)
def test_a_wrong_value_names_the_switch_and_what_is_allowed(name, value):
    with pytest.raises(SettingError, match=f"{name} is '{value}', but must be"):
        Switches.parse({name: value})


def test_reference_page_is_current():
    assert (Path(__file__).parents[1] / "docs/run-card.md").read_text() == reference.page()
