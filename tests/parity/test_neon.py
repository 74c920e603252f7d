"""The periodogram's NEON kernel, under qemu-user, beside this machine's."""

import platform
import subprocess
from pathlib import Path

import numpy as np
import pytest

from flowrtt.one_way.published.periodogram import Grid, periodogram

PACKAGE = Path(__file__).parents[2] / "controlplane" / "flowrtt"


@pytest.mark.skipif(platform.machine() == "aarch64", reason="the unit tests run it natively here")
def test_it_agrees(tool, tmp_path):
    sources = [Path(__file__).with_name("spectrum_kernels.c"), *PACKAGE.glob("**/spectrum/*.c")]
    flags = f"-static -O2 -fopenmp-simd -ffp-contract=fast -D_GNU_SOURCE -I{PACKAGE}".split()
    flags.append(f"-I{PACKAGE.parents[1] / 'dataplane'}")
    program = tmp_path / "kernels"
    subprocess.run(
        [tool("aarch64-linux-gnu-gcc"), *flags, *sources, "-lm", "-o", program], check=True
    )
    gaps = np.random.default_rng(1).exponential(0.002, 1000)
    times = np.cumsum(gaps)
    samples = "\n".join(f"{time:.17g} {gap:.17g}" for time, gap in zip(times, gaps, strict=True))
    lines = subprocess.check_output([tool("qemu-aarch64"), program], input=samples, text=True)
    found = np.array([line.split()[1:] for line in lines.splitlines() if "neon" in line], float)
    expected = periodogram(times[-255:], gaps[-255:], Grid(1, 0.5, 512))
    assert pytest.approx(np.array([expected, expected]), rel=1e-6, abs=1e-9) == found.T
