"""pysensors' networks for the anomalies in an .npz file, for each number of modes."""

import json
import sys
import warnings

import numpy as np
import pysensors as ps

warnings.simplefilter("ignore")
data = np.load(sys.argv[1])
x, size, noise = data["x"], int(data["size"]), float(data["noise"])
networks = {"QR": {}, "TPGR": {}}
for modes in map(int, sys.argv[2:]):
    prior = np.linalg.svd(x, compute_uv=False)[:modes] / np.sqrt(len(x))
    for name, optimizer in (
        ("QR", ps.optimizers.QR()),
        ("TPGR", ps.optimizers.TPGR(size, prior, noise)),
    ):
        model = ps.SSPOR(
            ps.basis.SVD(n_basis_modes=modes, random_state=0), optimizer, n_sensors=size
        )
        networks[name][modes] = list(map(int, model.fit(x, seed=0).get_selected_sensors()))
print(json.dumps(networks))
