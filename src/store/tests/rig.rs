//! A store on either database, and the steps that the store's tests share.

#[path = "../../../tests/api/support/cluster.rs"]
mod cluster;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tempfile::TempDir;

use crate::factorize::{Cost, ResumePoint, TracePoint};
use crate::matrix::{Dense, Labelled, Matrix};
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::Status;
use crate::store::jobs::NewJob;
use crate::store::location::Location;
use crate::store::matrices::Staged;
use crate::store::queue::{Claim, ClaimLimits, Ending, Hardware, Served, Work};

pub struct Rig {
    pub store: Store,
    pub location: Location,
    _kept: (TempDir, Option<cluster::Cluster>),
}

pub const LEASE: Duration = Duration::from_secs(600);
pub const ANYTHING: ClaimLimits = ClaimLimits {
    capacity: u64::MAX,
    free: u64::MAX,
    max_cost: None,
    suspects: true,
    skipped_jobs: Vec::new(),
    hardware: Hardware::Cpu { largest_gpu: 0 },
};
/// A time just beyond [`LEASE`], in milliseconds, for making leases expire.
pub const AFTER_THE_LEASE: i64 = 601_000;

impl Rig {
    pub async fn new(clustered: bool) -> Self {
        let (dir, cluster) = (TempDir::new().unwrap(), clustered.then(cluster::Cluster::start));
        let location = Location {
            is_temporary: false,
            data_dir: dir.path().join("a name % with ? odd # signs"),
            database_url: cluster.as_ref().map(cluster::Cluster::database_url),
            storage_url: cluster.as_ref().map(cluster::Cluster::storage_url),
        };
        // The store is opened three times at once, as it is by processes that start together.
        let mut opened = join_all([(); 3].map(|()| Store::open(&location, LEASE))).await;
        assert!(
            opened.iter().all(Result::is_ok),
            "{:?}",
            Vec::from_iter(opened.iter().map(|store| store.as_ref().err()))
        );
        Self { store: opened.remove(0).unwrap(), location, _kept: (dir, cluster) }
    }

    pub async fn another_process(&self) -> Store {
        Store::open(&self.location, LEASE).await.unwrap()
    }
}

/// A matrix that is too large to be kept in a row.
pub fn large(value: f64) -> Labelled {
    Matrix::Dense(Dense::from_fn(200, 100, |i, j| value + (i * j) as f64)).into()
}

pub async fn staged(store: &Store, content: Labelled) -> Staged {
    store.stage_factor(Arc::new(content)).await.unwrap()
}

pub async fn factors(store: &Store, value: f64) -> [Staged; 2] {
    [staged(store, large(value)).await, staged(store, large(-value)).await]
}

pub async fn new_job(store: &Store, runs: usize, bytes: u64, milliseconds: u64) -> NewJob {
    let v = staged(store, Matrix::Dense(Dense::from_fn(2, 2, |_, _| 1.0)).into()).await;
    NewJob {
        name: None,
        work: Work {
            params: "{}".into(),
            matrix: v.info.clone(),
            warnings: Vec::new(),
            inputs: vec![("matrix".into(), v.info.id.clone())],
            uploads: vec![v],
            runs,
            cost: Cost { bytes, milliseconds, ..Cost::NONE },
        },
        idempotency: None,
        callback: None,
    }
}

pub async fn queue(store: &Store, runs: usize) -> String {
    store.insert_job(new_job(store, runs, 1, 1).await).await.unwrap().id
}

pub async fn claim(store: &Store) -> Claim {
    claim_within(store, ANYTHING).await.unwrap()
}

pub async fn claim_within(store: &Store, limits: ClaimLimits) -> Option<Claim> {
    store.claim(limits, |_| false).await.unwrap().pop()
}

pub async fn status(store: &Store, id: &str) -> Status {
    store.job(id).await.unwrap().unwrap().status
}

pub async fn succeed(store: &Store, claim: &Claim, value: f64) {
    let factors = Served::These(Box::new(factors(store, value).await));
    store
        .finish(claim, Ending { factors, ..Ending::with_status(Status::Succeeded) })
        .await
        .unwrap();
}

pub async fn served_w(store: &Store, id: &str) -> Labelled {
    store.load(&store.job_matrix(id, "w").await.unwrap().unwrap().id).await.unwrap()
}

pub async fn objects(store: &Store) -> usize {
    store.objects.run(|objects| objects.list(Duration::ZERO)).await.unwrap().len()
}

pub fn points(iterations: std::ops::Range<u64>) -> Vec<TracePoint> {
    iterations.map(|iteration| TracePoint { iteration, ..TracePoint::default() }).collect()
}

pub fn resume_point(iteration: u64) -> ResumePoint {
    ResumePoint { iteration, ..ResumePoint::default() }
}
