import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import dqeig
from dqeig.experiments import bench
from dqeig.experiments.figures import profile_ratios
from dqeig.experiments.intervals import Interval, ratio_interval
from dqeig.experiments.paper.verdicts import within
from dqeig.io.shipped import shipped_configs
from dqeig.io.tables import paper_number
from tests import peers

LABEL = r"=50% [red]a_b[/red] & $\input{x}^ λ 漢"
SWEEP = f"""
title: 'A #1 & <b>'
generator: laplacian
grid: {{n: [6, 8], sparsity: 0.5}}
methods:
  - {{method: dcam, label: '{LABEL}', options: {{max_iter: 2}}}}
  - eddcam
trials: 3
"""


def verdicts(folder="results"):
    rows = [line.split(" | ") for line in Path(folder, "README.md").read_text("utf-8").split("\n")]
    return {
        row[0][2:]: (row[1].strip("*"), row[2]) for row in rows if len(row) == 4 and "**" in row[1]
    }


@pytest.fixture
def sweep(cli):
    Path("sweep.yaml").write_text(SWEEP, encoding="utf-8")
    return cli("bench", "sweep.yaml")


def test_the_summary_is_the_mean_of_the_trials_and_failures_are_marked(sweep):
    summary, trials = pd.read_csv("results/sweep.csv"), pd.read_csv("results/sweep.trials.csv")
    assert summary["converged"].tolist() == [0, 3, 0, 3]
    assert summary["e_lambda"][2] == pytest.approx(trials["e_lambda"][[6, 8, 10]].mean())
    assert "†3" in sweep.stdout
    assert r"\dagger 3" in Path("results/sweep.tex").read_text()
    assert not Path("results/README.md").exists()


def test_a_trial_can_be_repeated_from_its_seed(sweep):
    trial = pd.read_csv("results/sweep.trials.csv").iloc[8]
    matrix = dqeig.generate("laplacian", 8, int(trial["seed"]), sparsity=0.5)
    with pytest.warns(dqeig.ConvergenceWarning):
        again = dqeig.solve(matrix, "dcam", max_iter=2, seed=int(trial["seed"]))
    assert again.e_lambda == pytest.approx(trial["e_lambda"], rel=1e-12)


def test_labels_stay_text(sweep):
    assert LABEL in sweep.stdout
    assert pd.read_csv("results/sweep.csv")["label"][0] == "'" + LABEL
    assert r"\input" not in Path("results/sweep.tex").read_text()


def test_the_meta_file_holds_a_config_that_runs_again(sweep):
    meta = json.loads(Path("results/sweep.meta.json").read_text())
    assert {"processor", "blas", "threads", "versions", "format_version"} <= meta.keys()
    Path("again.yaml").write_text(json.dumps(meta["config"]))
    again = bench("again.yaml", out="other")["sweep"]
    assert again["e_lambda"].tolist() == pytest.approx(pd.read_csv("results/sweep.csv")["e_lambda"])


@peers.needs("pdflatex")
def test_latex_compiles_alone_and_as_input(sweep):
    dqeig.save("values.tex", dqeig.solve(dqeig.generate("random", 80)))
    body = r"\input{results/sweep.tex}\input{values.tex}\typeout{REACHED}"
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}" + body + r"\end{document}"
    )
    for name in ("results/sweep.tex", "values.tex", "paper.tex"):
        words = ["pdflatex", "-halt-on-error", "-interaction=batchmode", name]
        subprocess.run(words, check=True, capture_output=True)
    assert "REACHED" in Path("paper.log").read_text("latin-1")
    assert Path("sweep.pdf").exists()


def test_number_style():
    assert [paper_number(x) for x in (9.15e-7, 36.6, 1.2, 0.35)] == [
        "9.15e-7",
        "3.66e+1",
        "1.20",
        "3.50e-1",
    ]


def test_verdicts_follow_the_data():
    bench("table1", "figure1", "section6_3", out="results", quick=True)
    found = verdicts()
    assert found["Aitken extrapolation saves iterations"][0] == "reproduced"
    assert found["The power method fails on section 6.3's matrix"][0] == "reproduced"
    assert found["EDDCAM-EA is the fastest"] == (
        "not comparable",
        "`table2` has not been run in this folder",
    )
    assert Path("results/figure1.png").read_bytes().startswith(b"\x89PNG")
    assert Path("results/figure1.pdf").read_bytes().startswith(b"%PDF")

    table = pd.read_csv("results/table1.trials.csv")
    table.loc[table["method"] == "adcam", "iterations"] = 999
    table.to_csv("results/table1.trials.csv", index=False)
    meta = json.loads(Path("results/table1.meta.json").read_text())
    Path("results/table1.meta.json").write_text(
        json.dumps(meta | {"machine": "other", "finished": "2000"})
    )
    Path("results/figure1.meta.json").write_text("{")
    bench("section6_3", out="results", quick=True)
    word, reason = verdicts()["Aitken extrapolation saves iterations"]
    assert word == "inconclusive"
    assert "too few to refute" in reason
    assert "another machine" in reason
    assert "damaged" in verdicts()["The extrapolated sequence converges faster"][1]


def test_a_changed_config_settles_no_claim():
    bench("table1", out="results", quick=True)
    Path("table1.yaml").write_text("generator: planted\nmethods: [dcam, adcam]")
    bench("table1.yaml")
    assert verdicts()["Aitken extrapolation saves iterations"][0] == "not comparable"


def test_someones_own_readme_is_left_alone():
    Path("README.md").write_text("mine")
    bench("section6_3", out=".", quick=True)
    assert Path("README.md").read_text() == "mine"
    assert "Claims" in Path("dqeig-report.md").read_text("utf-8")


def test_the_paper_is_seen_at_once(cli):
    shown = cli("bench", "table1", "table1_inferred", "--quick").stdout
    assert re.search(r"paper's +9.15e-7 +437.59", shown)
    assert shown.index("437.59") < shown.index("REPRODUCED") < shown.index("README.md")
    assert "NOT REPRODUCED" not in shown
    word, reason = verdicts("results/quick")[
        "Table 1's iteration counts, n ≥ 50, on a fitted generator"
    ]
    assert word in ("consistent with", "inconclusive")
    assert "fitted" in reason


def test_an_edited_copy_keeps_its_own_name_and_a_replacement_is_announced(cli):
    assert len(cli("bench", "--list").stdout.splitlines()) == len(shipped_configs())
    text = cli("bench", "section6_3", "--show").stdout
    Path("mine.yaml").write_text(text.replace("trials: 10", "trials: 1"))
    cli("bench", "mine.yaml")
    assert {path.name.split(".")[0] for path in Path("results").iterdir()} == {"mine"}
    assert "replaces" not in cli("bench", "mine.yaml").stderr
    Path("mine.yaml").write_text(text.replace("trials: 10", "trials: 2"))
    assert "replaces" in cli("bench", "mine.yaml").stderr


def test_a_paired_interval_is_scipys():
    first, second = np.random.default_rng(0).lognormal(size=(2, 12))
    expected = scipy.stats.ttest_rel(np.log(first), np.log(second)).confidence_interval()
    assert ratio_interval(first, second)[1:] == pytest.approx(np.exp(expected))


@pytest.mark.parametrize(
    ("low", "high", "trials", "word"),
    [
        (0.5, 0.9, 5, "reproduced"),
        (0.9, 1.1, 99, "inconclusive"),
        (1.1, 1.3, 5, "inconclusive"),
        (1.1, 1.3, 10, "not reproduced"),
    ],
)
def test_intervals_decide_the_verdict(low, high, trials, word):
    rows = {"a": Interval(0.5, 0.4, 0.6), "b": Interval((low + high) / 2, low, high)}
    assert within(rows, 0, 1, trials, "").word == word


def test_the_profile_counts_a_failure_as_never():
    columns = {"row": 0, "trial": [0, 0, 1, 1], "label": list("baba"), "seconds": [1.0, 3, 1, 2]}
    ratios = profile_ratios(pd.DataFrame(columns | {"converged": [True, True, False, True]}))
    assert ratios.to_dict("list") == {"b": [1, np.inf], "a": [3, 1]}


@pytest.mark.parametrize("math", [True, False])
def test_figures_and_mathematics_on_request(math):
    views = f"outputs: [tex, scaling, profile]\nmath: {str(math).lower()}\n"
    Path("c.yaml").write_text(SWEEP.replace(LABEL, r"a_1 $\gamma_1$") + views, encoding="utf-8")
    summary = bench("c.yaml")["c"]
    assert list(summary)[-4:] == ["e_lambda_sd", "iterations_sd", "seconds_sd", "pairs_sd"]
    assert (r"a\_1 $\gamma_1$" in Path("results/c.tex").read_text()) == math
    for view in ("scaling", "profile"):
        assert Path(f"results/c.{view}.png").read_bytes().startswith(b"\x89PNG")
