import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dqeig
from dqeig.experiments import bench
from dqeig.io.tables import paper_number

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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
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

    table = pd.read_csv("results/table1.csv")
    table.loc[1, "iterations"] = 999
    table.to_csv("results/table1.csv", index=False)
    meta = json.loads(Path("results/table1.meta.json").read_text())
    Path("results/table1.meta.json").write_text(
        json.dumps(meta | {"machine": "other", "finished": "2000"})
    )
    Path("results/figure1.meta.json").write_text("{")
    bench("section6_3", out="results", quick=True)
    word, reason = verdicts()["Aitken extrapolation saves iterations"]
    assert word == "not reproduced"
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
