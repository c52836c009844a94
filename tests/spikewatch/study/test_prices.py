from spikewatch.study.plan import Plan
from spikewatch.study.prices import CASES, from_prices


def test_robust_stays_near_the_true_spike_where_the_papers_method_does_not():
    rows = from_prices(Plan(quick=True), range(1)).records()
    error = {(row["case"], row["method"]): row["error"] for row in rows}
    for case in CASES:
        assert error[case, "robust"] < (0.2 if case == "one thin venue" else 0.1), case
    covered = {row["case"]: row["coverage"] for row in rows if row["method"] == "robust"}
    assert min(covered.values()) > 0.8, covered
    for case in ("full and two thin", "one thin venue", "full and a quarter", "one wild asset"):
        assert error[case, "paper"] > 0.2, case
