from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import false_alarms
from benchmarks.false_alarms import LARGE, SMALL, alarms, ours
from fuzzyasr.metrics.seeds import compare_models, compare_settings

WORDS = np.full(4, 100)


def alike_for_all_speakers(*errors):
    return np.repeat(np.array(errors)[:, None], 4, axis=1)


@pytest.mark.parametrize("paired", [False, True])
def test_where_only_seeds_vary_it_is_students_test(paired):
    a, b = [10, 12, 17], [7, 8, 11]
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(b, a)
    test = compare_settings(alike_for_all_speakers(*a), alike_for_all_speakers(*b), WORDS, paired)
    assert test.p == pytest.approx(expected.pvalue) and test.difference == pytest.approx(-13 / 3)
    assert test.interval == pytest.approx(list(expected.confidence_interval()))


def test_where_only_speakers_vary_it_is_the_paired_t_test_over_them():
    a, b = [10, 20, 5, 9], [8, 13, 6, 5]
    test = compare_settings(np.array([a, a]), np.array([b, b, b]), WORDS)
    assert test.p == pytest.approx(stats.ttest_rel(b, a).pvalue)


def test_the_variance_is_that_of_a_two_way_analysis_of_variance():
    changes = np.array([[-9, -1, -4, 2], [-7, 0, -6, 3], [-12, -3, -5, -1]])
    seeds, speakers = 4 * changes.mean(1).var(ddof=1), 3 * changes.mean(0).var(ddof=1)
    rest = (11 * changes.var(ddof=1) - 2 * seeds - 3 * speakers) / 6
    total = seeds + speakers - rest
    df = total**2 / (seeds**2 / 2 + (speakers - rest) ** 2 / 3)
    test = compare_settings(np.full((3, 4), 20), 20 + changes, WORDS, paired=True)
    assert test.p == pytest.approx(2 * stats.t.sf(abs(changes.mean()) / (total / 12) ** 0.5, df))


def test_with_no_spread_at_all_the_signs_decide():
    same, fewer = alike_for_all_speakers(5, 5), alike_for_all_speakers(3, 3)
    assert compare_settings(same, same, WORDS).p == 1
    assert compare_settings(same, fewer, WORDS) == (-2, [-2, -2], 2 / 2**4)
    assert compare_models(alike_for_all_speakers(4, 5, 9), fewer[:1], WORDS).difference == -3


@pytest.mark.parametrize("seeds", [(2, 2), (3, 3), (5, 5)])
def test_a_change_of_seed_alone_raises_about_five_percent_of_false_alarms(seeds):
    assert 2.5 < alarms(replace(SMALL, seed_spread=0.5), seeds, ours, 600) < 7.5


def test_seeds_and_speakers_each_fool_a_test_that_ignores_them_and_a_gain_is_found():
    world = replace(LARGE, speakers=10, seed_spread=0.5, speaker_spread=2)
    assert alarms(world, (3, 3), false_alarms.seeds_alone, 200) > 20
    assert alarms(replace(world, speaker_spread=0), (1, 1), false_alarms.speakers_alone, 100) > 20
    assert alarms(world, (3, 3), ours, 400) < 8
    assert alarms(replace(world, gain=4), (3, 3), ours, 100) > 80
