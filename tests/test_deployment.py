"""The compose file, as far as it can be tried without Docker, and installs outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
import yaml

from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.market.calendars.months import Month
from tests.console.serving import running_console
from tests.installation import SMALL
from tests.support import ROOT, wait_for
from tests.test_docs import blocks, page

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
BIN = Path(sys.executable).parent
UV = shutil.which("uv", path=f"{ROOT / '.tools' / 'bin'}{os.pathsep}{os.environ['PATH']}")


def test_the_compose_file_fits_its_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    assert subprocess.run(command, check=False).returncode == 0


def test_nothing_is_open_to_the_network_or_runs_as_root_or_has_a_default_password():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 2
    variables = [item for service in SERVICES.values() for item in service["environment"].items()]
    assert {value.split("?")[0] for name, value in variables if "PASSWORD" in name} == {
        "${POSTGRES_PASSWORD:"
    }
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()


def test_the_containers_commands_work_against_a_real_server(install, tmp_path):
    app, today = install(), datetime.now(UTC).date()
    month = Month.of(today)

    def start(service, words):
        program, *arguments = (word.replace("/opt/allocator", str(ROOT)) for word in words)
        here = {
            "ALLOCATOR_DATABASE_URL": app.url,
            "ALLOCATOR_TARGETS_FOLDER": str(tmp_path / "out"),
        }
        variables = os.environ | SERVICES[service]["environment"] | here
        del variables["PGPASSWORD"]
        return subprocess.Popen([BIN / program, *arguments], env=variables)

    assert start("console", SERVICES["console"]["command"]).wait() == 1  # it has no token
    health_check = SERVICES["scheduler"]["healthcheck"]["test"][1:]
    assert start("migrate", SERVICES["migrate"]["command"]).wait() == 0
    load_simulated(
        app.session, simulate(month - 45, month - 1, 20, 15, mark="S"), "sim", "SPC", today
    )
    app(f"strategy add core {SMALL}")
    months = ["core", "--from", str(month - 4), "--to", str(month - 3)]
    assert start("backfill", SERVICES["backfill"]["entrypoint"] + months).wait() == 0
    assert start("scheduler", health_check).wait() == 1
    with start("scheduler", SERVICES["scheduler"]["command"]) as scheduler:
        try:
            wait_for((tmp_path / "out" / f"core-{month - 1}.csv").exists)
            assert start("scheduler", health_check).wait() == 0
        finally:
            scheduler.terminate()
    assert scheduler.returncode == 0


@pytest.mark.skipif(
    not (UV and os.environ.get("CI") and (ROOT / ".git").exists()),
    reason="installs from the package index, so it runs with CI=true in a clone that has uv",
)
def test_the_demo_and_the_python_interface_run_when_installed_elsewhere(tmp_path):
    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    def install(*arguments):
        run(UV, "pip", "install", "--quiet", "--python", "env", *arguments)

    run(UV, "build", "--quiet", "--python", sys.executable, "--out-dir", "dist", ROOT)
    run(UV, "venv", "--quiet", "--python", sys.executable, "env")
    wheel, installed = next(tmp_path.glob("dist/*.whl")), []
    for source in f"git+{ROOT.as_uri()}", wheel:
        install("--reinstall-package", "allocator", source)
        [record] = tmp_path.glob("env/lib/*/site-packages/allocator-*/RECORD")
        installed.append(set(re.findall(r"^allocator/[^,]+", record.read_text(), re.MULTILINE)))
        assert "revision" in run("env/bin/allocator", "db", "upgrade")
        assert "100 names" in run("env/bin/allocator", "demo")
    assert installed[0] == installed[1] != set()
    assert "Sharpe ratio" in run("env/bin/python", ROOT / "examples" / "first_backtest.py")
    with running_console([tmp_path / "env/bin/allocator", "console"], cwd=tmp_path) as (_, client):
        for path in "/strategy?name=demo", "/account?name=demo-account", "/static/console.js":
            assert client.get(path).status_code == 200

    install(f"{wheel}[skfolio]", "pytest")  # it alters cvxpy's folder, so .venv lacks it
    versions = re.findall(r"cvxpy.*==(.+)", run(UV, "pip", "freeze", "-q", "--python", "env"))
    assert versions == versions[:1] * 2 != []
    shutil.copy(ROOT / "tests" / "api" / "test_estimator.py", tmp_path)
    example = blocks(page("how-to/use-skfolio.md"), "python")[0]
    (tmp_path / "test_manual.py").write_text(example, "utf-8")
    outcome = run("env/bin/pytest", "--quiet", "-Werror")
    assert re.search(r"\d+ passed in", outcome), outcome
