"""Fixtures shared by the whole suite."""

import gc
import os
import uuid
from pathlib import Path

import dask
import pytest

# Set before anything can import botocore, so that no test ever reaches a real account. Until the
# mock server starts, the endpoint is a loopback port that nothing can listen on.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:0",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)
# A fault that a test makes last is given up on quickly, here and in the processes that it starts.
os.environ["DASK_UPRA__RETRY_FOR"] = "0.2s"
dask.config.refresh()


def pytest_collection_finish():
    """Each full collection of garbage would otherwise search all that has been imported."""
    gc.freeze()


@pytest.fixture(autouse=True)
def own_scheduler():
    """A Client that fails to connect stays Dask's default, which must not outlast its test."""
    with dask.config.set(scheduler=None):
        yield


@pytest.fixture(scope="session")
def s3_endpoint():
    """The URL of a mock S3 server on loopback, which AWS_ENDPOINT_URL also names."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        yield endpoint
    server.stop()


@pytest.fixture
def s3_bucket(s3_endpoint):
    """The URL of a new, empty bucket."""
    import s3fs

    bucket = f"test-{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(bucket)
    return f"s3://{bucket}"


@pytest.fixture(scope="session")
def test_data():
    """The folder of real data sets, which are not distributed with the package."""
    folder = os.environ.get("UPRA_TEST_DATA")
    if not folder:
        pytest.skip("set UPRA_TEST_DATA to a folder holding the aCGH and NDVI data")
    return Path(folder)


@pytest.fixture
def upra(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder, and checks its exit status."""
    from click.testing import CliRunner

    from upra_dask.cli import main

    def run(*arguments, status=0):
        outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.stderr
        return outcome

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture(scope="session")
def planted_store(tmp_path_factory):
    """A small store, in four chunks, whose changes at 60 and 130 are too large to misplace."""
    from upra_dask.simulate import mean_changes

    path = tmp_path_factory.mktemp("planted") / "data.zarr"
    mean_changes(200, 40, strength=60, change_points=[60, 130], chunks=(200, 10)).save(path)
    return path
