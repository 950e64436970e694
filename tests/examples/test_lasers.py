import re
import subprocess
import sys

import numpy as np

from tests.servers import ROOT, in_thread
from tests.support import data_file


def test_the_forecast_narrows_on_the_lasers_true_crossing(tmp_path):
    script = [sys.executable, ROOT / "examples" / "lasers.py", data_file("gaas_laser/readings.csv")]
    with in_thread(f"sqlite:///{tmp_path / 'db'}", job_workers=1) as api:
        printed = subprocess.check_output([*script, "--url", str(api.base_url)], text=True)
    heading, _, *rows, ending = printed.splitlines()
    _, _, low, median, high = np.loadtxt(rows).T
    crossing = float(re.search(r"at (\d+) hours", ending)[1])
    assert "14 lasers" in heading
    assert 3750 < crossing < 4000
    assert high[-1] - low[-1] < (high[0] - low[0]) / 10
    assert low[-1] <= crossing <= high[-1]
    assert abs(median[-1] - crossing) < 0.02 * crossing
