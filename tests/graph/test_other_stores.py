"""Icechunk, obstore and kerchunk, with a checkpoint and a save; and a server that drops out."""

import datetime
import functools
import http.server
import json
import socket
import struct
import threading

import dask
import icechunk
import numpy as np
import obstore
import pytest
import s3fs
import xarray as xr
import zarr
from cases import PAPER, assert_same_answer, step
from kerchunk.hdf import SingleHdf5ToZarr

from upra_dask import InputError, detect, load
from upra_dask.inputs import open_source

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 600, 30, 4)
EDITED = X + (np.arange(600) == 599)  # Outside the sample, so only the store can tell.


def dataset(values):
    return xr.Dataset({"a": (("time", "x"), values)})


def opened(store):
    return xr.open_zarr(store, consolidated=False)


class Icechunk:
    def __init__(self, folder):
        self.storage = icechunk.local_filesystem_storage(str(folder / "repo"))
        icechunk.Repository.create(self.storage)

    def write(self, values):
        session = icechunk.Repository.open(self.storage).writable_session("main")
        dataset(values).to_zarr(session.store, mode="w", consolidated=False)
        session.commit("values")

    def open(self):
        return icechunk.Repository.open(self.storage).readonly_session("main").store


class Obstore:
    def __init__(self, folder):
        self.path = folder / "x.zarr"

    def write(self, values):
        dataset(values).to_zarr(self.path, mode="w", consolidated=False)

    def open(self):
        return zarr.storage.ObjectStore(obstore.store.LocalStore(self.path), read_only=True)


class Kerchunk:
    def __init__(self, folder):
        self.file, self.references = folder / "x.nc", folder / "refs.json"

    def write(self, values):
        dataset(values).to_netcdf(self.file)
        if not self.references.exists():  # They stay the same when the file is rewritten.
            self.references.write_text(json.dumps(SingleHdf5ToZarr(str(self.file)).translate()))


def by_engine(**options):
    return lambda kept: xr.open_dataset(str(kept.references), engine="kerchunk", **options)


ROUTES = {
    "icechunk": (Icechunk, Icechunk.open),
    "icechunk in xarray": (Icechunk, lambda kept: opened(kept.open())),
    "obstore": (Obstore, Obstore.open),
    "obstore in xarray": (Obstore, lambda kept: opened(kept.open())),
    "kerchunk engine": (Kerchunk, by_engine()),
    "kerchunk engine in chunks": (Kerchunk, by_engine(chunks={})),
    "reference URL": (Kerchunk, lambda kept: f"reference://::{kept.references}"),
    "reference option": (Kerchunk, lambda _: "reference://"),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_checkpoint_resumes_until_the_data_changes(route, tmp_path, analysed):
    kind, reopen = ROUTES[route]
    (kept := kind(tmp_path)).write(X)
    options = PAPER | {"checkpoint": tmp_path / "work"}
    if route == "reference option":
        options["storage_options"] = {"fo": str(kept.references)}
    result = detect(reopen(kept), **options)
    assert_same_answer(result, detect(X, **PAPER))
    assert not any("identified" in note for note in result.dataset.attrs["notes"])
    result.save(tmp_path / "out.zarr")
    analysed.clear()
    assert_same_answer(detect(reopen(kept), **options), load(tmp_path / "out.zarr"))
    assert not analysed
    kept.write(EDITED)
    with pytest.raises(InputError, match="store has been written to"):
        detect(reopen(kept), **options)


def test_references_into_a_bucket_with_a_checkpoint_there(s3_bucket, tmp_path):
    dataset(X[:, :9]).to_netcdf(file := tmp_path / "x.nc")
    s3fs.S3FileSystem().put(str(file), url := f"{s3_bucket}/x.nc")
    with file.open("rb") as stream:
        (tmp_path / "refs.json").write_text(json.dumps(SingleHdf5ToZarr(stream, url).translate()))
    options = {"fo": str(tmp_path / "refs.json"), "remote_protocol": "s3"}
    result = detect("reference://", storage_options=options, checkpoint=f"{s3_bucket}/w", **PAPER)
    assert result.change_points.tolist() == [30]


def test_where_they_are(tmp_path):
    for kind in (Icechunk, Obstore, Kerchunk):
        (kept := kind(tmp_path)).write(X)
    assert open_source(by_engine()(kept)).locations == (str(kept.references),)
    assert open_source(opened(Obstore(tmp_path).open())).locations == (str(tmp_path / "x.zarr"),)
    with pytest.raises(InputError, match=r"Icechunk repository.*readonly_session"):
        open_source(tmp_path / "repo")


def test_uncommitted_work_cannot_be_identified(tmp_path):
    session = icechunk.Repository.open(Icechunk(tmp_path).storage).writable_session("main")
    array = zarr.create_array(session.store, name="a", data=X)
    notes = detect(array, checkpoint=tmp_path / "work", **PAPER).dataset.attrs["notes"]
    assert any("cannot be identified" in note for note in notes)


@pytest.mark.parametrize("declared", [False, True])
def test_a_virtual_byte_is_missing_only_if_its_file_says_so(declared, tmp_path):
    virtualizarr = pytest.importorskip("virtualizarr")
    from obspec_utils.registry import ObjectStoreRegistry

    values = np.arange(232, 256, dtype="u1").reshape(6, 4)
    file, root = tmp_path / "x.nc", f"{tmp_path.as_uri()}/"
    dataset(values).to_netcdf(file, encoding={"a": {"_FillValue": 255 if declared else None}})
    registry = ObjectStoreRegistry({root: obstore.store.LocalStore()})
    manifest = virtualizarr.parsers.HDFParser()(file.as_uri(), registry)
    virtual = manifest.to_virtual_dataset()
    virtual.vz.to_kerchunk(tmp_path / "virtual.json", format="json")
    (tmp_path / "own.json").write_text(
        json.dumps(SingleHdf5ToZarr(str(file), inline_threshold=0).translate())
    )
    config = icechunk.RepositoryConfig.default()
    config.set_virtual_chunk_container(
        icechunk.VirtualChunkContainer(root, icechunk.local_filesystem_store(str(tmp_path)))
    )
    session = icechunk.Repository.create(
        icechunk.in_memory_storage(), config, authorize_virtual_chunk_access={root: None}
    ).writable_session("main")
    virtual.vz.to_icechunk(session.store)

    urls = [f"reference://::{tmp_path}/{name}.json" for name in ("virtual", "own")]
    expected = np.where((values == 255) & declared, np.nan, values)
    for data in (*urls, manifest, session.store, opened(session.store)):
        np.testing.assert_array_equal(open_source(data).values, expected)
    masked = open_source(xr.open_dataset(f"{tmp_path}/virtual.json", engine="kerchunk"))
    assert any("every 255" in text for text in masked.warnings) != declared


class Faltering(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if "/c/" not in self.path or not self.server.faults:
            return super().do_GET()
        if isinstance(fault := self.server.faults.pop(), int):
            return self.send_error(fault)
        if fault == "cut":
            with self.send_head() as file:
                return self.wfile.write(file.read(1000))
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        return self.connection.close()

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("client", ["fsspec", "obstore"])
def test_a_cut_download_and_a_busy_server_are_tried_again(client, tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=X[:, :20], fill_value=np.nan)
    handler = functools.partial(Faltering, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        data = f"http://127.0.0.1:{server.server_port}/x.zarr"
        if client == "obstore":
            once = {"max_retries": 0, "retry_timeout": datetime.timedelta(seconds=1)}
            store = obstore.store.HTTPStore(
                data, client_options={"allow_http": True}, retry_config=once
            )
            data = zarr.storage.ObjectStore(store, read_only=True)
        try:
            server.faults = ["cut", "reset", 429, 503]
            with dask.config.set({"upra.retry-for": "1 minute"}):
                assert detect(data, **PAPER).change_points.tolist() == [30]
            assert not server.faults
            server.faults = ["cut"] * 99
            with pytest.raises(ConnectionError, match="kept failing"):
                detect(data, **PAPER)
            server.faults = [403]
            with pytest.raises(InputError, match="403"):
                detect(data, **PAPER)
        finally:
            server.shutdown()
