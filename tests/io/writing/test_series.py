import numpy as np
import pytest
import pyvista

import whitneyfe as wf

ONE = wf.project(lambda x: 1.0, wf.Mesh.box(2, 1), k=0, r=2)


def contents(path):
    """The times that pyvista's reader finds, each with the value of its constant field."""
    reader, found = pyvista.get_reader(path), []
    for time in reader.time_values:
        reader.set_active_time_value(time)
        found.append((time, round(float(reader.read()[0]["u"].mean()), 9)))
    return found


def test_the_list_is_whole_after_every_step(tmp_path):
    path, times = tmp_path / "wave & é.pvd", [0, np.float64(1 / 3), 1e9 + 1e-6]
    with wf.TimeSeries(path, derivative=True) as series:
        for i, time in enumerate(times):
            series.write(time, i * ONE)
            assert contents(path) == list(zip(times, range(i + 1), strict=False))
    assert series.times == tuple(times) and len(series) == 3
    assert "du" in pyvista.read(path)[0].point_data


def test_a_restart_appends_and_replaces(tmp_path):
    series = wf.TimeSeries(tmp_path / "a.pvd")
    for time in (2, 0, 1):
        series.write(time, ONE)
    series = wf.TimeSeries(tmp_path / "a.pvd", append=True)
    for time in (2, 3):
        series.write(time, 5 * ONE)
    assert contents(tmp_path / "a.pvd") == [(0, 1), (1, 1), (2, 5), (3, 5)]
    assert len(list((tmp_path / "a_steps").iterdir())) == 4


def test_an_old_series_lasts_until_a_new_step_is_written(tmp_path):
    old = wf.TimeSeries(tmp_path / "a.pvd")
    old.write(0, ONE)
    old.write(1, ONE)
    (tmp_path / "a_steps" / "mine.vtu").write_text("notes")
    new = wf.TimeSeries(tmp_path / "a.pvd")
    with pytest.raises(wf.WhitneyError):
        new.write(0, {"u": None})
    assert contents(tmp_path / "a.pvd") == [(0, 1), (1, 1)]
    new.write(0, 2 * ONE)
    assert contents(tmp_path / "a.pvd") == [(0, 2)]
    assert sorted(f.name for f in (tmp_path / "a_steps").iterdir()) == ["000002.vtu", "mine.vtu"]


def test_a_change_of_folder_does_not_move_the_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = wf.TimeSeries("a.pvd")
    monkeypatch.chdir(tmp_path.parent)
    series.write(0, ONE)
    assert contents(tmp_path / "a.pvd") == [(0, 1)]


@pytest.mark.parametrize("time", [np.nan, np.inf, "0", 1j, [0, 1], ONE])
def test_bad_times(tmp_path, time):
    with pytest.raises(wf.WhitneyError, match="time"):
        wf.TimeSeries(tmp_path / "a.pvd").write(time, ONE)
    assert not list(tmp_path.iterdir())


def test_bad_paths(tmp_path):
    with pytest.raises(wf.WhitneyError, match=r"\.pvd"):
        wf.TimeSeries(tmp_path / "a.vtu")
    with pytest.raises(wf.WhitneyError, match="does not exist"):
        wf.TimeSeries(tmp_path / "none" / "a.pvd")
    (tmp_path / "a.pvd").write_text("<VTKFile><Collection><DataSet")
    with pytest.raises(wf.WhitneyError, match="cannot append"):
        wf.TimeSeries(tmp_path / "a.pvd", append=True)
