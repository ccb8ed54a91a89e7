import re

import pytest
from pytest import approx

from stream.config.batch import BatchPlan
from stream.errors import InputError
from stream.stats import exact_plan
from stream.verdicts.plans import design_plan


def design(**keys):
    return design_plan(BatchPlan(observed_from="new", **keys))


def test_default_plan_in_hours():
    plan = design(mtbf_norm=70)
    assert (plan.kind, plan.unit, plan.mtbf_accept, plan.max_failures) == ("wald", "hours", approx(114.8), 12)
    assert len(plan.accept_hours) == len(plan.reject_hours) == 12
    assert plan.reject_hours[:4] == (None, None, None, approx(114.8 * (3 - 2.80231) / 1.29372, abs=0.001))
    assert (plan.accept_hours[0], plan.max_hours) == approx((248.667, 1064.83), abs=0.005)
    assert (plan.expected_hours_good, plan.expected_hours_bad) == approx((604.33, 535.21), abs=0.005)


def test_a_curve_alone_is_tested_in_expected_failures():
    plan = design(norm_curve="TB-1M")
    assert (plan.unit, plan.mtbf_norm, plan.mtbf_accept) == ("expected_failures", None, None)
    assert plan.accept_hours[0] == approx(248.667 / 70, abs=1e-4)


def test_batches_that_differ_only_in_scale_share_one_design(monkeypatch):
    designs, original = [], exact_plan.exact_plan
    monkeypatch.setattr(
        exact_plan, "exact_plan", lambda *args, **caps: designs.append(1) or original(*args, **caps)
    )
    for norm in range(1, 200):
        plan = design(
            mtbf_norm=norm / 7, mtbf_accept=norm / 7 * 1.913, plan="exact", max_hours=norm / 7 * 11.1
        )
        assert plan.max_hours <= norm / 7 * 11.1
    assert len(designs) == 1


@pytest.mark.parametrize("norm", [0.013, 70, 123_456])
def test_the_least_hours_that_a_refusal_names_will_do(norm):
    with pytest.raises(InputError, match="max_hours") as refusal:
        design(mtbf_norm=norm, plan="exact", max_hours=norm)
    least = float(re.search(r"would do is ([\d.]+)$", str(refusal.value))[1])
    plan = design(mtbf_norm=norm, plan="exact", max_hours=least)
    assert plan.max_hours <= least and max(plan.true_producer_risk, plan.true_consumer_risk) <= 0.2
    with pytest.raises(InputError):
        design(mtbf_norm=norm, plan="exact", max_hours=least * 0.9998)


@pytest.mark.parametrize("accept", [70.0001, 7001])
def test_a_ratio_out_of_range_is_refused(accept):
    with pytest.raises(InputError, match="times mtbf_norm"):
        design(mtbf_norm=70, mtbf_accept=accept, plan={"accept": [3], "reject": []})
