# Run this cell first. It installs gpumc if that is missing.
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

SOURCE = ""  # what pip should install outside a checkout: a path or an address


def find_source():
    for folder in [Path.cwd() / "gpumc", Path.cwd(), *Path.cwd().parents]:
        if (folder / "pyproject.toml").exists() and (folder / "gpumc/version.py").exists():
            return folder
    if SOURCE:
        return SOURCE
    kinds = (".whl", ".zip", ".tar.gz")
    found = [path for path in Path.cwd().glob("gpumc*") if path.name.endswith(kinds)]
    if not found and "google.colab" in sys.modules:
        from google.colab import files

        print("Upload gpumc's wheel (.whl), or an archive of its repository (.zip or .tar.gz).")
        found = [Path(name).resolve() for name in files.upload() if name.endswith(kinds)]
    if not found:
        raise RuntimeError(
            "gpumc is missing. Put its wheel or gpumc.zip beside this notebook, or set SOURCE. "
            "Then run this cell again."
        )
    path = max(found, key=os.path.getmtime)
    # Browsers add " (1)" to a name that is taken, and pip refuses such a wheel.
    return path.replace(path.with_name(re.sub(r" ?\(\d+\)", "", path.name)))


def installed(name):
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None


if not installed("gpumc"):
    # Keep the versions that may be loaded already, so that no restart is needed.
    loaded = filter(installed, ["jax", "jaxlib", "numpy", "pandas", "matplotlib"])
    packages = [*(f"{name}=={installed(name)}" for name in loaded), str(find_source())]
    if shutil.which("nvidia-smi") and not installed("jax"):
        packages.append("jax[cuda12]")
    print("Installing gpumc. This may take a few minutes.")
    command = [sys.executable, "-m", "pip", "install", "--quiet", *packages]
    pip = subprocess.run(command, capture_output=True, text=True)
    if pip.returncode:
        raise RuntimeError(f"pip could not install gpumc:\n{pip.stdout}{pip.stderr}")
    importlib.invalidate_caches()

import jax

SMALL = bool(os.environ.get("GPUMC_SMALL"))  # a short run, for tests
print("Running on", jax.devices()[0].device_kind)  # JAX takes a GPU if there is one
