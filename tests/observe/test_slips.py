import pytest

import devsio as ds


@pytest.mark.parametrize("function", [ds.observe.plot, ds.observe.to_dataframe])
def test_a_result_or_a_file_name_in_place_of_series(function):
    for wrong in ds.run(ds.blocks.sink()), "a.png", {"a": [1]}:
        with pytest.raises(ds.UsageError, match=rf"write {function.__name__}\(result.observed\)"):
            function(wrong)


def test_a_dataframe_takes_what_a_plot_does():
    a, b = ds.Series([0, 1], [5, 6], path="a"), ds.Series([0, 1], [7, 8], path="b")
    assert ds.observe.to_dataframe([a, b]).to_dict("list") == {"a": [5, 6], "b": [7, 8]}
    assert list(ds.observe.to_dataframe(a)) == ["a"]
    with pytest.raises(ds.UsageError, match="share a path"):
        ds.observe.to_dataframe([a, a])


def test_reading_inputs_for_a_model_that_was_not_called(tmp_path):
    (tmp_path / "a.csv").write_text("time,jobs\n1,2\n")
    with pytest.raises(ds.CouplingError, match=r"write sink\(\)"):
        ds.read_inputs(tmp_path / "a.csv", ds.blocks.sink)
