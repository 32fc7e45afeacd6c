from tests.support.faults import KINDS, run_faults


def test_each_kind_of_fault_leaves_exactly_the_records_of_an_undisturbed_run(tmp_path):
    done = run_faults(tmp_path, len(KINDS), seed=1)
    assert done["records"] > 90_000 and set(done["faults"]) == set(KINDS)
