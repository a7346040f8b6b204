import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dblock
from dblock.errors import DblockWarning, InputError
from dblock.methods.joint.permutations import Design
from dblock.methods.joint.permutations import tested as run_tests
from dblock.readers.cohorts.groups import Groups
from tests.cohorts import block_chances, cohort, sampled

BLOCKS, GROUPS = np.arange(120) % 4, ["control"] * 8 + ["case"] * 8


def fitted(case, **parameters):
    rng, control = np.random.default_rng(0), block_chances(BLOCKS)
    graphs = [sampled(control if own == "control" else case, rng) for own in GROUPS]
    return dblock.JointSpectral(4, **parameters).fit(graphs, groups=GROUPS)


def test_the_statistics_are_those_of_an_analysis_of_variance():
    features = np.random.default_rng(0).normal(size=(21, 300, 1)).astype(np.float32)
    features[:7, :30] += 2
    groups = np.repeat(list("abc"), 7)
    found = run_tests(features, Design.of(Groups(groups.tolist(), [None] * 21)), 2000, 0)
    f, expected = stats.f_oneway(*np.split(features[:, :, 0], 3))
    np.testing.assert_allclose(found.explained, 2 * f / (2 * f + 18), 1e-3, 1e-6)
    p, q = found.significance()
    np.testing.assert_allclose(p, expected, 0.15, 0.005)
    np.testing.assert_allclose(q, stats.false_discovery_control(p))
    assert (found.highest[:30] == 0).all()


def test_a_pair_that_grows_is_found_and_shrinks_no_other():
    pair = np.isin(BLOCKS, [0, 1])
    model = fitted(block_chances(BLOCKS) + 0.1 * np.outer(pair, pair) * (BLOCKS[:, None] != BLOCKS))
    pairs = model.differences_.query("kind == 'pair'")
    assert pairs[["cluster", "other_cluster", "highest"]].to_numpy().tolist() == [
        [*sorted(model.labels_[:2]), "case"]
    ]


@pytest.mark.parametrize("task_bytes", [2**24, 20_000])
def test_nodes_that_change_sides_are_found(task_bytes, monkeypatch):
    monkeypatch.setattr("dblock.methods.joint.differences.FEATURE_BYTES", task_bytes)
    moved = np.where(np.isin(np.arange(120), [3, 50, 77]), (BLOCKS + 1) % 4, BLOCKS)
    nodes = fitted(block_chances(moved)).differences_.query("kind == 'node'")["node"]
    assert sorted(nodes) == [3, 50, 77]


def test_a_rate_of_one_lists_every_test():
    assert len(fitted(block_chances(BLOCKS), fdr=1).differences_) == 10 + 120


def test_shuffled_groups_of_subjects_show_nothing_unless_their_scans_are_taken_apart():
    rng, subjects, rates = np.random.default_rng(0), np.repeat(np.arange(12), 4), []
    for known in subjects.astype(str).tolist(), [None] * 48:
        found = []
        for seed in range(60):
            features = rng.normal(size=(12, 40, 2))[subjects] + rng.normal(0, 0.3, (48, 40, 2))
            groups = rng.permutation(list("ab" * 6))[subjects].tolist()
            tests = run_tests(features.astype("f4"), Design.of(Groups(groups, known)), 300, seed)
            found.append((tests.significance()[1] <= 0.05).any())
        rates.append(np.mean(found))
    assert rates[0] <= 0.1
    assert rates[1] > 0.9


def test_subjects_in_both_groups_are_compared_with_themselves():
    rng, graphs = np.random.default_rng(0), []
    for subject in range(10):
        own = block_chances(BLOCKS) + 0.03 * subject * np.outer(BLOCKS == 0, BLOCKS == 0)
        graphs += [
            sampled(own + gain * np.outer(BLOCKS == 0, BLOCKS == 0), rng) for gain in (0, 0.08)
        ]
    table = pd.DataFrame({"graph": range(20), "group": ["before", "after"] * 10})
    model = dblock.JointSpectral(4)
    assert model.fit(graphs, groups=table).differences_.empty
    found = model.fit(graphs, groups=table.assign(subject=np.arange(20) // 2)).differences_
    assert found[["cluster", "other_cluster", "highest"]].iloc[0].tolist() == [0, 0, "after"]


def test_a_subject_in_one_group_is_left_out_of_pairs_unless_most_are():
    assert Design.of(Groups(list("ababa"), list("ppqqr"))).units.tolist() == [0, 1, 2, 3, -1]
    with pytest.raises(InputError, match="subject p is in several groups"):
        Design.of(Groups(list("ababa"), list("ppqrs")))


def test_groups_too_small_to_differ_are_said_to_be():
    with pytest.warns(DblockWarning, match="so few subjects"):
        assert dblock.JointSpectral(3).fit(cohort()[0], groups=list("aaabbb")).differences_.empty
