import json
import os
import shutil
import subprocess

import pytest

from tests.support.needs import missing
from tests.support.prometheus import DEPLOY


def find_compose():
    """Docker's plugin, or the same program by itself."""
    for name, *words in (["docker", "compose"], ["docker-compose"]):
        path = shutil.which(name)
        if path and not subprocess.run([path, *words, "version"], capture_output=True).returncode:
            return [path, *words]
    return missing("neither `docker compose` nor `docker-compose` is on PATH; see .ci/run")


@pytest.fixture(scope="session")
def compose():
    """`compose(profile, **variables)` is the services as Compose resolves them, with no engine."""
    program = find_compose()
    # Docker finds its plugins through these.
    usual = {name: os.environ[name] for name in ("HOME", "DOCKER_CONFIG") if name in os.environ}

    def services(*profiles, **variables):
        words = [*program, "-f", DEPLOY / "compose.yaml", "--env-file", os.devnull]
        words += [f"--profile={name}" for name in profiles]
        done = subprocess.run(
            [*words, "config", "--format=json"],
            capture_output=True,
            text=True,
            env=usual | variables,
        )
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)["services"]

    return services
