import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def configs():
    return Path(__file__).parents[2] / "cluster_configs"


@pytest.fixture
def certificate(tmp_path):
    """The certificate and key of the manual's recipe, in tls/."""
    (tmp_path / "tls").mkdir()
    recipe = "req -x509 -newkey rsa:2048 -nodes -subj /CN=upra -keyout key.pem -out cert.pem"
    subprocess.run(
        ["openssl", *recipe.split()], cwd=tmp_path / "tls", check=True, capture_output=True
    )
    return str(tmp_path / "tls/cert.pem"), str(tmp_path / "tls/key.pem")
