"""Runs ceph-erasure-code-tool, which loads a plugin without a cluster."""

import subprocess
from pathlib import Path


def tool(plugins: Path, *arguments: object) -> subprocess.CompletedProcess[str]:
    options = ["-c", "/dev/null", "--erasure_code_dir", plugins]
    command = ["ceph-erasure-code-tool", *map(str, [*options, *arguments])]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def output(plugins: Path, *arguments: object) -> str:
    result = tool(plugins, *arguments)
    if result.returncode:
        raise RuntimeError(f"{result.args} failed: {result.stderr}")
    return result.stdout


def drive(plugins: Path, task: str, plugin: str, settings: str) -> list[float]:
    """The figures of a task of driver.cc."""
    profile = f"plugin=driver,task={task},of={plugin},{settings}"
    return [float(word) for word in output(plugins, "validate-profile", profile).split()]
