from tests.support.core import TWO_MACHINES, Service, at, configure, daily, failure, reading

EARLY = [
    reading("A", 0, 0),
    reading("B", 0, 0),
    *(failure("A", 100 + n, 10 + n, id=f"w{n}") for n in range(3)),
]


def test_a_rejection_alerts_once_as_provisional_and_once_as_firing():
    service = Service()
    for each in [
        *EARLY,
        reading("B", 110, 1),
        failure("A", 120, 14),
        reading("C", 90, 0),
        reading("B", 130, 2),
    ]:
        service.send([each])
    assert service.statuses() == ["provisional", "firing"]
    assert len({alert.id for alert in service.alerts}) == 2
    assert service.restarted().alerts == []


def test_the_alert_carries_the_figures_of_the_decision():
    (alert,) = Service().send(TWO_MACHINES).alerts
    data = alert.data
    assert (data.batch, data.status, data.failures, data.operating_hours) == ("trial", "firing", 7, 345)
    assert data.sentence == (
        "Rejected at failure 7, after 345 h. MTBF 45.6 h against a norm of 70 h. "
        "The rejection is for these 2 machines, at ages 0 to 176 h."
    )


def test_late_hours_and_voids_resolve_and_a_new_rejection_has_a_new_id():
    assert Service().send(EARLY).send([reading("B", 110, 90)]).statuses() == ["provisional", "resolved"]
    service = Service().send([*EARLY, reading("B", 110, 1)])
    service.send([{**EARLY[-1], "void": True}]).send([{**EARLY[-1], "revision": 1}])
    assert service.statuses() == ["firing", "resolved", "firing"]
    assert service.alerts[1].data.sentence.startswith("The rejection is withdrawn.")
    assert len({alert.id for alert in service.alerts}) == 3


def test_a_withdrawn_acceptance_is_announced():
    service = Service(report_delay_hours=0).send(daily("A", range(0, 280, 20)))
    assert service.alerts == []
    service.send([failure("A", 50)])
    assert [(each.data.status, each.data.verdict) for each in service.alerts] == [("resolved", "continue")]


def test_an_alert_that_a_crash_interrupted_is_sent_again_with_its_id():
    crashed = Service().send(TWO_MACHINES, deliver=False)
    assert crashed.restarted().alerts == crashed.fleet.undelivered() != []


def test_two_workers_that_both_own_a_batch_give_its_alert_one_id():
    one, other = Service(), Service()
    other.fleet.origin = one.fleet.origin
    assert one.send(TWO_MACHINES).alerts[0].id == other.send(TWO_MACHINES[::-1]).alerts[0].id


def test_a_batch_on_the_norm_boundary_does_not_flap():
    service, verdicts = Service(mtbf_norm=10).send([reading("A", 0, 0)]), []
    for hour in range(1, 1500):
        above = bool(verdicts) and verdicts[-1] == "above"
        service.send([reading("A", hour, hour) if above or hour % 2 else failure("A", hour, hour)])
        snapshot = service.fleet.snapshots["b"]
        verdicts.append("above" if snapshot.norm_curve.verdict == "above" else "within")
    assert sum(map(str.__ne__, verdicts, verdicts[1:])) > 50
    assert service.statuses("norm_curve") == ["firing"]
    service.send([reading("A", 5000, 5000)])
    assert service.statuses("norm_curve") == ["firing", "resolved"]


def test_a_bad_month_after_good_years_raises_the_drift_alarm_until_it_is_over():
    service = Service(mtbf_norm=100).send(daily("A", range(0, 20_001, 20), 0))
    service.send([*(failure("A", 24_000 + hour * 10) for hour in range(1, 25)), reading("A", 24_240, 20_200)])
    report = service.report()
    assert (report.sequential.verdict, report.norm_curve.verdict, report.drift.alarm) == (
        "accept",
        "below",
        True,
    )
    service.send([reading("A", 27_000, 22_000)])
    assert service.statuses("drift") == ["firing", "resolved"]


def test_loading_history_raises_no_storm_and_ends_with_the_right_standing():
    def load(settle):
        service = Service(configure({"alert_settle_seconds": settle})).send([*EARLY, reading("B", 110, 1)])
        for revision in range(1, 401):
            service.now += 0.3
            service.send([{**EARLY[-1], "revision": revision, "void": revision % 20 >= 10}])
        service.now += 100
        return service.send().statuses()

    assert len(load(0)) == 41
    assert load(0.5) == ["firing"]


def test_live_events_alert_at_once_and_old_ones_after_a_pause():
    live, late = (Service(configure({"alert_settle_seconds": 0.5})) for _ in range(2))
    live.now = at(103).timestamp()
    assert live.send(EARLY).statuses() == ["provisional"]
    assert late.send(EARLY).statuses() == []
    late.now += 0.6
    assert late.send().statuses() == ["provisional"]


def test_an_alert_names_the_machine_that_causes_it():
    events = [each for name in "ABCDEF" for each in (reading(name, 0, 0), reading(name, 400, 100))]
    service = Service().send([*events, *(failure("C", 10 * step) for step in range(1, 30))])
    assert {alert.data.outliers for alert in service.alerts} == {("C",)}
    assert service.alerts[0].data.sentence.endswith("Failing more than their share: C.")
