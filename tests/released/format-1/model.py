import numpy as np


def model(p, times):
    if p["a"] > 1.4:
        raise RuntimeError("did not converge")
    return np.outer(np.sin(p["omega"] * times), [p["a"], p["z"][0] / 4]) * p["gain"]
