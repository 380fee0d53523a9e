//! Claims for GPUs.

use sqlx::query;

use super::rig::*;
use crate::store::handle::Store;
use crate::store::queue::{Claim, ClaimLimits, Hardware};

async fn queue_for_gpu(store: &Store, runs: usize, gpu_bytes: u64, needs_gpu: bool) -> String {
    let mut job = new_job(store, runs, 1, 1).await;
    (job.work.cost.gpu_bytes, job.work.cost.needs_gpu) = (gpu_bytes, needs_gpu);
    store.insert_job(job).await.unwrap().id
}

async fn claim_for(store: &Store, hardware: Hardware) -> Option<Claim> {
    claim_within(store, ClaimLimits { hardware, ..ANYTHING }).await
}

pub async fn a_task_goes_to_a_gpu_that_holds_it_and_else_to_the_cpu(Rig { store, .. }: &Rig) {
    let next = async |hardware| claim_for(store, hardware).await.map(|claim| claim.job.id);
    let (gpu, beside_it) = (Hardware::Gpu { memory: 100 }, Hardware::Cpu { largest_gpu: 100 });
    let plain = queue(store, 1).await;
    let large = queue_for_gpu(store, 1, 101, false).await;
    let fitting = queue_for_gpu(store, 2, 100, false).await;
    assert_eq!(next(gpu).await.as_ref(), Some(&fitting));
    assert_eq!([next(beside_it).await, next(beside_it).await], [Some(plain), Some(large)]);
    assert_eq!((next(beside_it).await, store.has_gpu_task().await.unwrap()), (None, true));

    let elsewhere = Hardware::Cpu { largest_gpu: 0 };
    let needy = queue_for_gpu(store, 1, 100, true).await;
    for memory in [100, 50] {
        store.report_gpu(memory).await.unwrap();
    }
    assert_eq!(store.largest_gpu().await.unwrap(), Some(100));
    assert_eq!([next(elsewhere).await, next(elsewhere).await], [Some(fitting), None]);
    let let_pass = async |leases: i64| {
        let mut change = store.change().await.unwrap();
        let earlier = query("UPDATE gpus SET seen_at = seen_at - $1");
        earlier.bind(leases * AFTER_THE_LEASE).execute(&mut change.tx).await.unwrap();
        change.commit().await.unwrap();
    };
    let_pass(2).await;
    store.report_gpu(50).await.unwrap();
    assert_eq!((store.largest_gpu().await.unwrap(), next(elsewhere).await), (Some(50), None));
    let_pass(8).await;
    assert_eq!((store.largest_gpu().await.unwrap(), next(elsewhere).await), (None, Some(needy)));
}

pub async fn each_run_of_a_batch_has_its_own_lease(Rig { store, .. }: &Rig) {
    let gpu = Hardware::Gpu { memory: 1 };
    let id = queue_for_gpu(store, 5, 1, false).await;
    let other = queue_for_gpu(store, 1, 1, false).await;
    let first = claim_for(store, gpu).await.unwrap();
    let choose = |queued| {
        assert_eq!(queued, [1, 2, 3, 4]);
        vec![1, 3]
    };
    let beside = store.claim_for_batch(&first, choose).await.unwrap();
    assert_eq!(Vec::from_iter(beside.iter().map(|claim| claim.number)), [1, 3]);

    store.release(&beside[1]).await.unwrap();
    store.move_to_cpu(&first).await.unwrap();
    let mut on_cpu = Vec::new();
    while let Some(claim) = claim_for(store, Hardware::Cpu { largest_gpu: 1 }).await {
        assert_eq!(claim.job.id, id);
        on_cpu.push(claim.number);
    }
    assert_eq!(on_cpu, [2, 3, 4]);
    assert_eq!(claim_for(store, gpu).await.unwrap().job.id, other);
}
