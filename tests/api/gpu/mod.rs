//! The GPU back end, in the real binary. It runs on `tests/emulator`, or with NMF_TEST_GPU on a real
//! card. A test that must see or disturb the driver's calls always takes the emulator.

mod batches;
mod devices;
mod faults;
mod fits;

use std::process::Command;
use std::sync::LazyLock;

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Server, changed, data};

static EMULATOR: LazyLock<String> = LazyLock::new(|| {
    let folder = concat!(env!("CARGO_TARGET_TMPDIR"), "/emulator");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/emulator/build.sh");
    assert!(Command::new(script).arg(folder).status().unwrap().success());
    folder.to_owned()
});

/// What a process finds of CUDA.
struct Cuda {
    variables: Vec<(&'static str, String)>,
    folder: TempDir,
}

impl Cuda {
    fn any() -> Self {
        match std::env::var_os("NMF_TEST_GPU") {
            Some(_) => {
                Self { variables: vec![("NMF_GPUS", "0".into())], folder: TempDir::new().unwrap() }
            }
            None => Self::emulated(),
        }
    }

    fn emulated() -> Self {
        let folder = TempDir::new().unwrap();
        let variables = vec![
            ("NMF_GPUS", "all".into()),
            ("LD_LIBRARY_PATH", format!("{}/driver", *EMULATOR)),
            ("NMF_CUDA_PATH", format!("{}/nvidia", *EMULATOR)),
            ("EMULATOR_FOLDER", folder.path().display().to_string()),
        ];
        Self { variables, folder }
    }

    fn variables<'a>(&'a self, more: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let own = self.variables.iter().map(|(name, value)| (*name, &value[..]));
        own.chain(more.iter().copied()).collect()
    }

    /// Once its GPU is ready. The journal begins then.
    fn server(&self, more: &[(&str, &str)]) -> Server {
        let server = Server::with(&self.variables(more));
        server.logged("a GPU is ready");
        self.set("journal", false);
        server
    }

    /// Puts one of the emulator's files there, or takes it away.
    fn set(&self, file: &str, is_there: bool) {
        let path = self.folder.path().join(file);
        let _ = if is_there { std::fs::write(path, "") } else { std::fs::remove_file(path) };
    }

    /// Each event with its number, in order.
    fn journal(&self) -> Vec<(String, usize)> {
        let text = std::fs::read_to_string(self.folder.path().join("journal")).unwrap_or_default();
        let lines = text.lines().filter_map(|line| line.split_once(' '));
        lines.filter_map(|(event, number)| Some((event.into(), number.parse().ok()?))).collect()
    }

    fn numbers(&self, event: &str) -> Vec<usize> {
        self.journal()
            .into_iter()
            .filter(|(own, _)| own == event)
            .map(|(_, number)| number)
            .collect()
    }
}

/// Poisson counts of about this mean, from so many planted parts that each have their own features.
fn counts(rows: usize, cols: usize, rank: usize, mean: f64) -> Array2<f64> {
    let usages = data::uniform(rows, rank, 1).mapv(|x| x.powi(4));
    let mut parts = data::uniform(rank, cols, 2);
    parts
        .indexed_iter_mut()
        .for_each(|((k, j), x)| *x = if j % rank == k { 1.0 + *x } else { 0.1 * *x });
    let (rates, mut rng) = (usages.dot(&parts), rand_pcg::Pcg64Mcg::seed_from_u64(3));
    let scale = mean / rates.mean().unwrap();
    rates.mapv(|rate| rng.sample(rand_distr::Poisson::new(scale * rate).unwrap()))
}

fn upload_sparse(server: &Server, v: &Array2<f64>) -> Value {
    let listed = v.indexed_iter().filter(|(_, value)| **value != 0.0);
    let entries = Vec::from_iter(listed.map(|((i, j), &value)| (i, j, value)));
    server.upload(data::matrix_market(v.nrows(), v.ncols(), &entries))
}

fn upload_dense(server: &Server, v: &Array2<f64>) -> Value {
    server.upload(data::to_npy(v))
}

#[track_caller]
fn on(device: &str, server: &Server, request: &Value) -> Value {
    let job = server.succeed(&changed(request, &json!({"device": device})));
    assert_eq!(job["result"]["device"], device, "{request}");
    job
}

fn distance(found: &Array2<f64>, expected: &Array2<f64>) -> f64 {
    data::norm(&(found - expected)) / data::norm(expected)
}

/// So many starts that go on until they are stopped, and are worth a GPU.
fn endless(server: &Server, restarts: usize) -> Value {
    let id = upload_dense(server, &(counts(1500, 500, 12, 2.0) + 0.5));
    json!({"matrix_id": id, "rank": 20, "restarts": restarts, "tol": 0, "max_iterations": 1e9})
}
