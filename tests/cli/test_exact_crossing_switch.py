"""Leaving out a linear model's exact crossing curves."""

import json

STUDY = """
    [time]
    duration = 4
    step = 0.02
    [model]
    type = "oscillator"
    omega = 6.0
    zeta = 0.05
    excitation = "force"
    [load]
    type = "white_noise"
    s0 = 1.0
    [failure]
    threshold = 0.8
    [analysis]
    points = 32
"""


def test_the_key_and_the_flag_leave_out_the_exact_curves_and_nothing_else(
    command, write, monkeypatch
):
    monkeypatch.setattr("pdem.report.folder.write_folder", lambda result, folder: None)

    def crossing(name, key="", *flags):
        return json.loads(command("run", write(name, STUDY + key), "--json", *flags).out)[
            "crossing"
        ]

    rest = crossing("whole.toml")
    assert rest.pop("poisson_exact") > rest.pop("vanmarcke_exact") > 0
    assert crossing("key.toml", "    exact_crossing = false") == rest
    assert crossing("flag.toml", "", "--no-exact-crossing") == rest
