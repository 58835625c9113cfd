"""The advice for installing a package can be run as printed."""

import os
import subprocess

import pytest

SYSTEM_PYTHON = "/usr/bin/python3"
ADVICE = "from lidar_unmixing.geodata.optional import install_command; print(install_command('absent'))"


@pytest.mark.skipif(not os.path.exists("/etc/debian_version"), reason="it asks Debian's own Python")
def test_debians_python_does_not_refuse_the_command(tmp_path):
    plugins = os.environ["QGIS_PLUGINPATH"]
    environment = {"PYTHONPATH": plugins, "HOME": str(tmp_path), "PATH": "/usr/bin", "PIP_NO_INDEX": "1"}
    options = {"env": environment, "capture_output": True, "text": True, "check": False}
    command = subprocess.run([SYSTEM_PYTHON, "-c", ADVICE], **options).stdout.strip()
    if subprocess.run([SYSTEM_PYTHON, "-m", "pip", "--version"], **options).returncode:
        assert command.startswith("sudo apt install python3-pip && /usr/bin/python3.")
    else:  # with no index, pip gets as far as looking for the package
        assert "No matching distribution" in subprocess.run(["sh", "-c", command], **options).stderr
