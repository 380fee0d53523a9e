"""Each preset on a real file of its kind, beside the field's own tool."""

import json
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from sklearn.metrics import normalized_mutual_info_score as nmi

from bench.cases import real_data
from bench.planted_presets import mean_angle, signature_score
from bench.report import row, table, timed
from bench.service import TARGET, Array, Json, Service, serving

PEERS = TARGET / "peers" / "bin" / "python"
# Stems that belong to one of the five sports alone.
SPORTS = [
    {"athlet", "olymp", "sprinter", "indoor"},
    {"cricket", "wicket", "bowler", "batsman"},
    {"footbal", "striker", "premiership", "chelsea"},
    {"rugbi", "flyhalf", "flanker", "scrumhalf"},
    {"tenni", "seed", "wimbledon", "tiebreak"},
]


def upload(service: Service, file: Path) -> str:
    return str(json.loads(service.send("POST", "/matrices", file.read_bytes()))["id"])


def fit(service: Service, file: Path, preset: str, **params: object) -> tuple[float, Json]:
    """Timed from the file to the factors and the markers."""

    def work() -> Json:
        job = service.run({"matrix_id": upload(service, file), "preset": preset, **params})
        service.download(job)
        return job | service.get(f"{job['links']['components']}?top=30")

    return timed(work)


def peer(*arguments: object) -> Json:
    command = list(map(str, (PEERS, Path(__file__).with_name("field_tools.py"), *arguments)))
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return dict(json.loads(output.splitlines()[-1]))


def signatures(service: Service, data: Path) -> None:
    seconds, job = fit(service, data / "truth/extraction_counts.csv", "signatures")
    truth = pd.read_csv(data / "truth/extraction_signatures.csv", index_col=0).to_numpy()
    score = signature_score(truth, service.factor(job, "w"))
    found = f"score {score:.2f}, with {job['result']['rank']} of 23 signatures"
    row("`signatures`", "540 tumours", found, f"{seconds:.1f}", "")


def programs_found(job: Json, data: Path) -> int:
    """How many of cNMF's programs share 20 of their 30 markers with a component."""
    ours = [{marker["label"] for marker in item["markers"]} for item in job["items"]]
    theirs = pd.read_csv(data / "truth/pbmc_facs_cnmf_markers.csv")
    return sum(max(len(own & set(theirs[name])) for own in ours) >= 20 for name in theirs)


def cell_types(data: Path) -> Array:
    with h5py.File(data / "truth/pbmc_facs.h5ad") as file:
        return np.asarray(file["obs/subpop/codes"])


def gene_programs(service: Service, data: Path) -> None:
    file = data / "truth/pbmc_facs.h5ad"
    seconds, job = fit(service, file, "gene_programs", rank=7)
    score = nmi(cell_types(data), service.factor(job, "w").argmax(axis=1))
    programs, theirs = programs_found(job, data), peer("cnmf", file, 7, job["params"]["restarts"])
    lead = theirs["seconds"] / seconds
    beside = f"cNMF: NMI {nmi(cell_types(data), theirs['leading']):.3f}, {lead:.0f}× the time"
    found = f"NMI {score:.3f}; {programs} of cNMF's 7 programs"
    row("`gene_programs`", "3774 blood cells, rank 7", found, f"{seconds:.1f}", beside)


def topic_scores(service: Service, data: Path) -> tuple[float, float, int]:
    """The seconds, the NMI with the sports, and how many sports some topic's markers name."""
    seconds, job = fit(service, data / "bench/bbcsport.mtx", "topics", rank=5)
    classes = np.loadtxt(data / "bench/bbcsport.classes", comments="%")[:, 1]
    score = nmi(classes, service.factor(job, "h").argmax(axis=0))
    terms = (data / "bench/bbcsport.terms").read_text().split()
    markers = [{terms[one["index"]] for one in item["markers"][:10]} for item in job["items"]]
    return seconds, float(score), sum(any(sport & own for own in markers) for sport in SPORTS)


def topics(service: Service, data: Path) -> None:
    seconds, score, named = topic_scores(service, data)
    found = f"NMI {score:.3f}; markers of {named} sports"
    row("`topics`", "BBC Sport, rank 5", found, f"{seconds:.1f}", "")


def unmixing(service: Service, data: Path) -> None:
    seconds, job = fit(service, data / "bench/jasper.npy", "unmixing", rank=4)
    angle = mean_angle(np.load(data / "truth/jasper_endmembers.npy"), service.factor(job, "w"))
    row("`unmixing`", "Jasper Ridge, rank 4", f"{angle:.1f}°", f"{seconds:.1f}", "")


def sources(service: Service, data: Path) -> None:
    files = [data / f"files/Dataset-BatonRouge-{kind}.csv" for kind in ("con", "unc")]
    seconds, job = fit(
        service, files[0], "sources", rank=6, uncertainty_id=upload(service, files[1])
    )
    asked = [job["params"][name] for name in ("restarts", "bootstrap", "block")]
    theirs = peer("esat", *files, 6, *asked)
    v, u = (pd.read_csv(file, index_col=0).to_numpy() for file in files)

    def q(fitted: Array) -> tuple[float, float]:
        z = np.abs(v - fitted) / u
        return float(np.minimum(z**2, 4 * z).sum()), float((z**2).sum())

    ours, esat = q(service.factor(job, "w") @ service.factor(job, "h")), q(np.array(theirs["fit"]))
    lead = theirs["seconds"] / seconds
    found = f"Q(robust) {ours[0]:.0f}, Q(true) {ours[1]:.0f}"
    beside = f"ESAT: {esat[0]:.0f} and {esat[1]:.0f}, {lead:.0f}× the time"
    row("`sources`", "Baton Rouge, rank 6", found, f"{seconds:.1f}", beside)


def rating_error(service: Service, data: Path) -> tuple[float, Json, float]:
    """The seconds, the job, and its root mean square error on the ratings that it has not seen."""
    seconds, job = fit(service, data / "truth/ratings_train.csv", "ratings")
    w, h = (service.get(job["links"][name]) for name in "wh")
    users = pd.DataFrame(w["data"], index=w["row_labels"])
    items = pd.DataFrame(h["data"], columns=h["col_labels"]).T
    test = pd.read_csv(data / "truth/ratings_test.csv", dtype={"user": str, "item": str})
    predicted = (users.loc[test.user].to_numpy() * items.loc[test.item].to_numpy()).sum(axis=1)
    return seconds, job, float(np.sqrt(np.mean((predicted - test.rating) ** 2)))


def ratings(service: Service, data: Path) -> None:
    seconds, job, error = rating_error(service, data)
    found = f"RMSE {error:.3f}, at rank {job['result']['rank']}"
    row("`ratings`", "generated ratings", found, f"{seconds:.1f}", "")


def run() -> None:
    data = real_data()
    title = "The presets on real files, with only the rank that is shown"
    table(title, "preset", "data", "found", "seconds", "beside it")
    # The runs of a job share its prepared matrix, as by default. Each job has its own upload.
    with serving(cache_bytes=str(1 << 28)) as service:
        for measure in (signatures, gene_programs, topics, unmixing, sources, ratings):
            measure(service, data)
