"""The Kubernetes, AWS Batch and Docker files, checked offline."""

import json
import os
import re
import subprocess
import tomllib
from importlib.metadata import distribution

import botocore.session
import dask.config
import jsonschema
import pytest
import yaml
from botocore.validate import ParamValidator
from distributed.cli import dask_scheduler, dask_worker
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from upra_dask.cli import main

COMMANDS = {
    ("upra", "detect"): main.commands["detect"],
    ("dask", "worker"): dask_worker.main,
    ("dask", "scheduler"): dask_scheduler.main,
}


def parse(command):
    with COMMANDS[tuple(command[:2])].make_context(command[1], command[2:]) as context:
        assert not context.params.get("preload_argv"), "Dask collects unknown flags here"
        return context.params


def closed(schema):
    """The schema, refusing unknown keys as a misspelling."""
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if "properties" in schema else {}
    return strict | {key: closed(value) for key, value in schema.items()}


@pytest.fixture
def job(configs):
    return yaml.safe_load((configs / "kubernetes.yaml").read_text())


@pytest.fixture
def containers(job):
    cluster = job["spec"]["cluster"]["spec"]
    pods = (job["spec"]["job"], cluster["worker"], cluster["scheduler"])
    return [pod["spec"]["containers"][0] for pod in pods]


@pytest.fixture
def batch(configs):
    return json.loads((configs / "aws-batch.json").read_text())


def test_the_daskjob_fits_the_operators_schema(job):
    (file,) = (f for f in distribution("dask-kubernetes").files if f.match("crds/daskjob.yaml"))
    (version,) = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    validator = jsonschema.Draft4Validator(schema)
    assert (job["apiVersion"], job["kind"]) == (f"kubernetes.dask.org/{version['name']}", "DaskJob")
    validator.validate(job["spec"])
    job["spec"]["job"]["spec"]["containers"][0]["comand"] = []
    assert not validator.is_valid(job["spec"])


def test_the_daskjobs_commands_parse_and_agree(job, containers):
    runner, _, scheduler = (parse(container["command"]) for container in containers)
    service = job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    name = job["metadata"]["name"]
    assert runner["client"] == "$(DASK_SCHEDULER_ADDRESS)"
    assert service["selector"]["dask.org/cluster-name"] == name
    for container in containers:
        environment = {entry["name"]: entry["value"] for entry in container["env"]}
        settings = dask.config.collect_env(environment)
        address = dask.config.get("scheduler-address", config=settings)
        assert address == f"{scheduler['protocol']}://{name}-scheduler:{scheduler['port']}"
        assert dask.config.get("distributed.comm.require-encryption", config=settings) is True
        for variable in environment.keys() - {"DASK_SCHEDULER_ADDRESS"}:
            # Raises on a setting that Dask does not have.
            dask.config.get(variable.removeprefix("DASK_").lower().replace("__", "."))


def test_the_batch_job_fits_the_api(batch):
    model = botocore.session.get_session().get_service_model("batch")
    report = ParamValidator().validate(
        batch, model.operation_model("RegisterJobDefinition").input_shape
    )
    assert not report.has_errors(), report.generate_report()
    # The validator lets through a wrong enum value and a missing image.
    container = batch["containerProperties"]
    assert container["image"]
    for shape, values in {
        "JobDefinitionType": [batch["type"]],
        "PlatformCapability": batch["platformCapabilities"],
        "ResourceType": [need["type"] for need in container["resourceRequirements"]],
        "RetryAction": [rule["action"] for rule in batch["retryStrategy"]["evaluateOnExit"]],
    }.items():
        assert set(values) <= set(model.shape_for(shape).enum)


@pytest.fixture
def submit(batch, tmp_path):
    """The flags that an attempt of the Batch job gives the command."""
    (tmp_path / "upra").write_text('#!/bin/sh\nprintf "%s\\n" upra "$@"\n')
    (tmp_path / "upra").chmod(0o755)

    def run(attempt=1, **given):
        values = {f"Ref::{name}": value for name, value in (batch["parameters"] | given).items()}
        command = [values.get(word, word) for word in batch["containerProperties"]["command"]]
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "AWS_BATCH_JOB_ATTEMPT": str(attempt)}
        return parse(subprocess.check_output(command, env=environment, text=True).splitlines())

    return run


def test_the_batch_command_parses_and_fits_its_container(batch, submit):
    requirements = batch["containerProperties"]["resourceRequirements"]
    needs, flags = {need["type"]: int(need["value"]) for need in requirements}, submit()
    assert flags["checkpoint"].startswith("s3://")
    assert dask.utils.parse_bytes(flags["memory_limit"]) < needs["MEMORY"] * 2**20
    assert submit(input="s3://b/$a *.nc")["inputs"] == ("s3://b/$a *.nc",)


def test_each_batch_analysis_has_its_own_checkpoint_and_only_a_retry_overwrites(submit):
    first, retry = submit(), submit(attempt=2)
    others = submit(input="s3://b/other.zarr"), submit(output="s3://b/other.zarr")
    assert first["checkpoint"] == retry["checkpoint"]
    assert len({flags["checkpoint"] for flags in (first, *others)}) == 3
    assert retry["overwrite"] and not first["overwrite"]


def test_images_and_their_contents_are_pinned(configs, batch, containers):
    base = re.search("^FROM (.*)", (configs / "Dockerfile").read_text(), re.M)[1]
    for image in [base, *(each["image"] for each in [batch["containerProperties"], *containers])]:
        assert re.search(r":v?\d", image)
    pins = re.findall("^(.+)==(.+)", (configs / "constraints.txt").read_text(), re.M)
    pinned = {canonicalize_name(name): version for name, version in pins}
    project = tomllib.loads((configs.parent / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in ("netcdf", "tables", "s3")]
    for need in map(Requirement, sum(extras, project["dependencies"])):
        assert pinned[canonicalize_name(need.name)] in need.specifier


def test_the_dockerfile_names_files_and_extras_that_exist(configs):
    text = (configs / "Dockerfile").read_text()
    project = tomllib.loads((configs.parent / "pyproject.toml").read_text())["project"]
    copied = {name for line in re.findall("^COPY (.*) ", text, re.M) for name in line.split()}
    assert copied == {
        "pyproject.toml",
        project["readme"],
        "cluster_configs/constraints.txt",
        "upra_dask",
    }
    extras = re.search(r"/src\[(.*)\]", text)[1].split(",")
    assert set(extras) <= set(project["optional-dependencies"])
