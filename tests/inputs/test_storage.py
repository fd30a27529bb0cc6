import pytest

from upra_dask.runtime.storage import overlap


@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ("s3a://b/data.zarr/saved", "s3://b/data.zarr"),
        ("gcs://b/data.zarr/saved", "gs://b/data.zarr/"),
        ("az://b/data.zarr/saved", "abfs://b/data.zarr"),
        ("s3://b//x/../data.zarr/saved", "simplecache::s3://key:secret@b/data.zarr"),
        ("/x/data.zarr/saved", "simplecache::file:///x/data.zarr"),
        ("local:///x/data.zarr/saved", "/x/y/../data.zarr"),
    ],
)
def test_one_place_under_two_spellings(inner, outer):
    assert overlap(inner, outer) and overlap(outer, inner)
    assert not overlap(inner.replace("data.zarr", "data.zarr2"), outer)


def test_one_path_on_two_services():
    assert not overlap("s3://b/data.zarr", "gs://b/data.zarr")
