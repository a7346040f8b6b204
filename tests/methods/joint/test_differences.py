import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dblock
from dblock.errors import DblockWarning, InputError
from dblock.methods.joint.design import Design
from dblock.methods.joint.permutations import tested as run_tests
from dblock.methods.joint.welch import ratio_tail, welch_p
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
    np.testing.assert_allclose(p, np.maximum(expected, found.welch), 0.15, 0.005)
    np.testing.assert_allclose(q, stats.false_discovery_control(p))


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
    assert sorted(nodes[:3]) == [3, 50, 77]
    assert len(nodes) <= 4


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


def test_one_feature_gets_the_p_of_welchs_test_or_of_the_paired_test():
    values, groups = np.random.default_rng(0).normal(size=(16, 1, 1)), np.arange(16) % 2
    values[groups == 1] = 3 * values[groups == 1] + 2
    a, b = values.reshape(8, 2).T
    expected = stats.ttest_ind(a[:7], b[:7], equal_var=False), stats.ttest_rel(a, b)
    p = welch_p(values[:14], groups[:14], None), welch_p(values, groups, np.arange(16) // 2)
    np.testing.assert_allclose(np.ravel(p), [test.pvalue for test in expected], 1e-6)


def test_the_tail_of_the_ratio_is_that_of_sampled_chi_squares():
    rng, spectrum = np.random.default_rng(0), np.array([0.5, 0.3, 0.1, 0.05, 0.05])
    above, below = (rng.chisquare(f, (200_000, 5)) @ spectrum / f for f in (1, 6))
    ratios = np.array([0.3, 1, 2, 5, 8])
    tails = ratio_tail(ratios, np.tile(spectrum, (5, 1)), np.full(5, 6.0))
    np.testing.assert_allclose(tails, np.mean(above / below > ratios[:, None], axis=1), 0.12)


@pytest.mark.parametrize(("width", "rate"), [(1, 20), (1, 1), (6, 20), (6, 0.5)])
@pytest.mark.parametrize(
    ("sizes", "depths"),
    [((30, 8), (4, 1)), ((30, 8), (1, 4)), ((20, 3), (4, 1)), ((15, 10, 5), (4, 4, 1))],
)
def test_groups_that_differ_only_in_noise_show_nothing(sizes, depths, width, rate):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    depth = np.array(depths)[groups, None, None]
    counts = rng.poisson(rate * depth, (len(groups), 2000, width))
    p = welch_p(counts / depth, groups, None)
    assert np.count_nonzero(p < 0.001) <= 6
    assert np.mean(p < 0.05) < 0.065


def test_graphs_with_fewer_streamlines_differ_in_nothing_else():
    """The counts have a heavy tail, and the mean of their roots would differ."""
    rng, blocks = np.random.default_rng(0), BLOCKS[:40]
    means = np.triu(block_chances(blocks, 3, 0.05) * rng.lognormal(0, 1.5, (40, 40)), 1)
    counts = [rng.poisson(depth * means) for depth in [1] * 30 + [0.25] * 12]
    model = dblock.JointSpectral(4).fit([a + a.T for a in counts], groups=[0] * 30 + [1] * 12)
    assert model.differences_.empty


def test_a_pair_that_more_than_doubles_shrinks_no_other():
    model = fitted(block_chances(BLOCKS) * (1 + 1.4 * np.outer(BLOCKS == 0, BLOCKS == 0)))
    pairs = model.differences_.query("kind == 'pair'")
    assert pairs[["cluster", "other_cluster"]].to_numpy().tolist() == [[model.labels_[0]] * 2]
