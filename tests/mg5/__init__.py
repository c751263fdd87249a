import pytest

pytest.register_assert_rewrite("tests.mg5.support")
