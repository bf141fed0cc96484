"""The registration of the package's own methods, and the rule by which `auto` picks one."""

from dqeig.memory import fits
from dqeig.solvers.adcam import adcam
from dqeig.solvers.dcam import dcam
from dqeig.solvers.eddcam import eddcam, eddcam_bytes
from dqeig.solvers.eddcam_paper import eddcam_paper
from dqeig.solvers.lanczos import lanczos
from dqeig.solvers.pm import pm
from dqeig.solvers.registry import register_solver
from dqeig.solvers.rqi import rqi

AUTO_SUMMARY = "The default: eddcam, or lanczos for a few pairs of a large matrix."

register_solver("eddcam", eddcam, all_pairs=True)
register_solver("lanczos", lanczos, sparse=True)
register_solver("eddcam-paper", eddcam_paper, all_pairs=True)
register_solver("pm", pm, which=["dominant"])
register_solver("dcam", dcam, which=["dominant"])
register_solver(
    "dcama",
    dcam,
    which=["dominant"],
    all_pairs=True,
    summary="DCAMA-PM (Algorithm 2): all pairs by deflation. For comparison with the paper.",
)
register_solver("adcam", adcam, which=["dominant"])
register_solver("rqi", rqi, max_k=1)


def choose(n: int, sparse: bool, k: int | None) -> str:
    """Return the name of the method that should be fastest for k pairs, or for all."""
    if k is None:
        return "eddcam"
    pays = n > 150 and 20 * k <= n if sparse else 450 * k <= n
    return "lanczos" if pays or (4 * k <= n and not fits(eddcam_bytes(n))) else "eddcam"
