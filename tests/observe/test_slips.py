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


@ds.atomic
async def labels(jobs: ds.In[str]):
    pass


@ds.atomic
async def sizes(jobs: ds.In[float]):
    pass


def around(*models, translate=None):
    top = ds.Coupled("top", inputs=["jobs"])
    for model in models:
        top.connect(top.jobs, top.add(model).jobs, translate)
    return top


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (around(around(labels()), ds.blocks.sink()), "12"),
        (around(sizes()), 12.0),
        (around(labels(), sizes()), 12),
        (around(labels(), translate=str), 12),
    ],
)
def test_an_untyped_input_has_the_type_of_what_it_feeds(tmp_path, model, value):
    (tmp_path / "a.csv").write_text("time,jobs\n1,12\n")
    assert repr(ds.read_inputs(tmp_path / "a.csv", model)[0].value) == repr(value)


def test_a_column_that_is_no_port(tmp_path):
    (tmp_path / "a.csv").write_text("time,jobs,customer\n1,12,A\n")
    with pytest.raises(ds.observe.FileError, match="call it 'note'"):
        ds.read_inputs(tmp_path / "a.csv", sizes())
