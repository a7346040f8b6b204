"""Contrasts, covariates, quantities and blocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dblock
from dblock.errors import InputError
from dblock.methods.joint.design import Design, means_by
from dblock.methods.joint.permutations import tested as run_tests
from dblock.methods.joint.sandwich import Effects, sandwich_p
from dblock.readers.cohorts.groups import Groups
from tests.cohorts import block_chances, sampled

BLOCKS = np.arange(120) % 4
LINK = np.outer(BLOCKS == 0, BLOCKS == 1) + np.outer(BLOCKS == 1, BLOCKS == 0)


def design(groups, ages, **more):
    return Design.of(
        Groups(list(groups), [None] * len(ages), covariates={"age": ages[:, None]}, **more)
    )


def study(gain_with_age, gain_in_cases, **parameters):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"graph": range(36), "group": ["case", "control", "other"] * 12})
    table["age"] = rng.uniform(20, 50, 36) + 20 * (table["group"] == "case")
    gains = gain_with_age * (table["age"] - 20) / 50 + gain_in_cases * (table["group"] == "case")
    graphs = [sampled(block_chances(BLOCKS) + gain * LINK, rng) for gain in gains]
    nodes = pd.DataFrame({"node": range(120), "lobe": np.array(list("abcd"))[BLOCKS]})
    return dblock.JointSpectral(4, blocks="lobe", **parameters).fit(
        graphs, groups=table, nodes=nodes
    )


def pairs(model):
    return model.differences_.query("kind == 'pair'")


def test_the_statistics_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    is_case = np.arange(20) < 7
    ages, values = rng.normal(size=20) + is_case, rng.normal(size=20) * (1 + is_case) + 9
    x = np.column_stack([np.ones(20), is_case, ages - ages.mean()])
    solve, rest = np.linalg.pinv(x), np.eye(20) - x @ np.linalg.pinv(x)
    (base, gain, _), scaled = solve @ values, solve[1] ** 2 / rest.diagonal()
    spread = rest @ np.diag(scaled) @ rest
    t = gain / np.sqrt(scaled @ (rest @ values) ** 2)
    ours = design(np.where(is_case, "a", "b"), ages, contrast=("a", "b"))
    most_freedom = spread.trace() ** 2 / (spread**2).sum()
    low, high = (2 * stats.t.sf(abs(t), freedom) for freedom in (most_freedom, 5))
    assert low - 1e-9 <= sandwich_p(means_by(ours.units, values)[:, None, None], ours)[0] <= high
    assert Effects.of(values[:, None], ours).effect == pytest.approx(np.log2(1 + gain / base))
    partial = 1 - (values @ rest @ values) / np.linalg.lstsq(x[:, ::2], values)[1]
    assert run_tests(values[:, None, None], ours, 50, 0).explained == pytest.approx(partial, 1e-3)


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("noise", [0.3, 3])
def test_a_confounded_null_with_unequal_noise_holds_its_level(noise, width):
    rng, is_case = np.random.default_rng(0), np.arange(38) < 8
    ages = rng.normal(size=38) + 1.5 * is_case
    values = rng.normal(size=(38, 3000, width)) * np.where(is_case, noise, 1)[:, None, None]
    tests = run_tests(
        (values + 2 * ages[:, None, None]).astype("f4"),
        design(np.where(is_case, "a", "b"), ages),
        400,
        0,
    )
    p = tests.significance()[0]
    assert np.mean(p < 0.05) < 0.06
    assert np.count_nonzero(p < 0.001) <= 8


@pytest.mark.parametrize("paired", [False, True])
def test_intervals_cover_the_true_effect(paired):
    rng, is_case = np.random.default_rng(0), np.arange(24) % 2 == 0
    levels = rng.gamma(20, size=(24, 2000))[np.arange(24) // (1 + paired)]
    values = levels * rng.gamma(30, size=levels.shape) * np.where(is_case, 1.5, 1)[:, None]
    subjects = [str(n // (1 + paired)) for n in range(24)]
    effects = Effects.of(values, Design.of(Groups(list("ab" * 12), subjects, contrast=("a", "b"))))
    assert 0.93 < np.mean(np.abs(effects.effect - np.log2(1.5)) < effects.margin) < 0.98


def test_age_explains_a_difference_away_and_is_found_itself():
    assert pairs(study(0.15, 0, contrast="case,control"))["highest"].iloc[0] == "case"
    assert study(0.15, 0, contrast="case,control", adjust="age").differences_.empty
    trend = pairs(study(0.15, 0, group_column="age"))
    assert trend[["cluster", "other_cluster", "highest"]].to_numpy().tolist() == [
        ["a", "b", "high age"]
    ]


def test_an_effect_has_its_sign_and_size_and_a_report(tmp_path):
    model = study(0, 0.1, contrast=["control", "CASE"], adjust=["age"])
    base = block_chances(BLOCKS)[0, 1]
    ((low, high),) = pairs(model)[["effect_low", "effect_high"]].to_numpy()
    assert low < np.log2(base / (base + 0.1)) < high < 0
    model.result_.save(tmp_path / "a.zarr")
    dblock.report.write_report(
        tmp_path / "a.zarr", tmp_path / "a.html", title="<Ours>", name_by="lobe"
    )
    page = (tmp_path / "a.html").read_text("utf-8")
    for text in "<h1>&lt;Ours&gt;", "control (12) against case (12), with age held", "Strongest":
        assert text in page


def test_findings_of_one_q_go_by_their_effects():
    found = study(0, 0.2, fdr=1).differences_.assign(size=lambda frame: -frame["effect"].abs())
    for _, kind in found.groupby("kind"):
        assert kind.equals(kind.sort_values(["q", "size"], kind="stable"))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"contrast": "case,patient"}, "two of the groups"),
        ({"adjust": "group"}, "what is tested"),
        ({"adjust": "height"}, "height"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(InputError, match=message):
        study(0, 0, **parameters)


def test_a_covariate_that_is_the_groups_is_refused():
    with pytest.raises(InputError, match="cannot be told apart from age"):
        design("aaabbb", np.array([1.0, 1, 1, 2, 2, 2]))
