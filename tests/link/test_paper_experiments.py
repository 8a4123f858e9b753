import pytest

from sim.paper import packet_errors
from sim.paper.study import CORE_LABEL, Setting, Study
from sim.paper.throughput import sweep


def test_a_crossing_is_interpolated_on_a_logarithmic_scale():
    rates = {5.0: 1, 5.1: 0.01, 5.2: 0}
    points = [{"snr_db": snr, "demapper": "a", "per": per} for snr, per in rates.items()]
    assert packet_errors.crossing(points, "a", 0.1) == pytest.approx(5.05)
    assert packet_errors.crossing(points, "a", 0.001) is None


def test_a_throughput_sweep_rises_and_leaves_a_file_to_resume(tmp_path):
    study = Study(Setting(1, 18, 1), tmp_path, force=False, workers=1, scheduler=None)
    points = sweep(study, "16qam", "paper")
    assert [point["throughput_pct"] > 50 for point in points] == [False] * 3 + [True] * 3
    assert len(list(tmp_path.glob("nr_16qam_paper_*.json"))) == 2


def test_a_core_of_any_name_gets_the_cores_label(qpsk_core, tmp_path):
    study = Study(Setting(1, 1, 1), tmp_path, force=False, workers=1, scheduler=None)
    options = {"channel": "awgn", "resource_blocks": 2}
    points = study.throughputs("a", "qpsk", 2, ["log-map", qpsk_core()], **options)
    assert [point["demapper"] for point in points] == ["log-map", CORE_LABEL]


def test_frames_are_added_until_the_margin_is_met_and_are_kept(tmp_path):
    def run(margin):
        study = Study(Setting(3, 1, 1, margin), tmp_path, force=False, workers=1, scheduler=None)
        options = {"receiver": "paper", "resource_blocks": 2}
        return study.throughputs("a", "16qam", 0, ["max-log", "log-map"], **options)[1]

    first = run(100)
    second = run(0.7 * first["difference_margin"])
    assert first["frames"] == 3 < second["frames"]
    assert second["difference_margin"] <= 0.7 * first["difference_margin"]
    assert run(100) == second
