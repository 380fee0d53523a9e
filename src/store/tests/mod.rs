//! Each test that is listed here runs twice: on SQLite with a folder, and on PostgreSQL with S3.

mod gpus;
mod rig;
mod writer;

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use sqlx::{query, query_scalar};

use self::gpus::*;
use self::rig::*;
use super::database::{Database, Flush};
use super::error::{Result, StoreError};
use super::job_record::Status;
use super::jobs::{Idempotency, JobFilter, NewJob};
use super::maintenance::TABLES;
use super::owner::{Owner, Quota};
use super::queue::{Claim, ClaimLimits, Ending, LeaseStatus, Served};
use crate::factorize::Cost;
use crate::matrix::{Dense, Labelled, Matrix};

macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {
        on_both_databases!(@ sqlite, false, $($test)*);
        on_both_databases!(@ postgres, true, $($test)*);
    };
    (@ $database:ident, $clustered:literal, $($test:ident)*) => {
        mod $database {
            $(#[tokio::test(flavor = "multi_thread")]
            async fn $test() {
                super::$test(&super::Rig::new($clustered).await).await;
            })*
        }
    };
}

on_both_databases!(
    matrices_read_back_and_outlive_their_deletion_while_used,
    each_task_is_claimed_once,
    a_claim_takes_what_fits,
    a_task_goes_to_a_gpu_that_holds_it_and_else_to_the_cpu,
    each_run_of_a_batch_has_its_own_lease,
    owners_take_turns,
    changes_that_share_a_commit_stand_or_fall_alone,
    a_stale_claim_writes_nothing,
    three_crashes_fail_a_job_and_releases_do_not,
    several_runs_end_in_one_conclusion,
    a_round_adds_runs_once_and_none_after_a_cancel,
    a_cancel_keeps_whatever_has_factors,
    a_locked_job_holds_up_neither_other_jobs_nor_its_own_leases,
    a_task_that_has_run_for_long_is_cleared_of_its_crashes,
    one_key_makes_one_job_and_the_queue_has_a_limit,
    owners_see_only_their_own,
    limits_hold_for_requests_side_by_side_and_for_their_owner_alone,
    an_owner_adopts_all_that_a_key_stored,
    a_change_reaches_other_processes,
    the_sweep_takes_orphans_and_the_old,
    a_copy_is_whole,
);

async fn matrices_read_back_and_outlive_their_deletion_while_used(Rig { store, .. }: &Rig) {
    // Larger than one part of an upload to S3.
    let content: Labelled = Matrix::Dense(Dense::from_fn(2200, 1000, |i, j| (i + j) as f64)).into();
    let id = store.insert_matrix(staged(store, content.clone()).await).await.unwrap().id;
    let using = async || {
        let mut job = new_job(store, 1, 1, 1).await;
        (job.work.inputs, job.work.uploads) = (vec![("matrix".into(), id.clone())], Vec::new());
        job
    };
    let jobs = [
        store.insert_job(using().await).await.unwrap(),
        store.insert_job(using().await).await.unwrap(),
    ];
    assert!(store.delete_matrix(&id).await.unwrap() && store.matrix(&id).await.unwrap().is_none());
    assert!(store.load(&id).await.unwrap() == content);
    join_all(jobs.iter().map(|job| store.delete_job(&job.id))).await;
    assert_eq!(objects(store).await, 0);
    assert!(matches!(store.insert_job(using().await).await, Err(StoreError::MatrixGone(_))));
}

async fn each_task_is_claimed_once(rig: &Rig) {
    for runs in [1, 30, 1, 8] {
        queue(&rig.store, runs).await;
    }
    let drain = async |_| {
        let (store, mut claimed) = (rig.another_process().await, Vec::new());
        while let Some(claim) = claim_within(&store, ANYTHING).await {
            claimed.push((claim.job.id, claim.number));
        }
        claimed
    };
    let claimed = join_all((0..4).map(drain)).await.concat();
    assert_eq!((claimed.len(), BTreeSet::from_iter(&claimed).len()), (40, 40));
}

async fn a_claim_takes_what_fits(Rig { store, .. }: &Rig) {
    for (bytes, cost) in [(900, 500), (400, 500), (10, 500), (10, 5)] {
        store.insert_job(new_job(store, 1, bytes, cost).await).await.unwrap();
    }
    let taken = async |capacity, free, max_cost| {
        let claim = claim_within(store, ClaimLimits { capacity, free, max_cost, ..ANYTHING }).await;
        claim.map(|claim| (claim.memory, claim.cost))
    };
    // Waiting for room keeps a large job from starving. Only a short one may pass it.
    assert_eq!(taken(500, 100, None).await, None);
    assert_eq!(taken(500, 100, Some(50)).await, Some((10, 5)));
    assert_eq!(taken(500, 100, Some(50)).await, None);
    assert_eq!(taken(500, 500, None).await, Some((400, 500)));
    assert_eq!(taken(900, 900, None).await, Some((900, 500)));
}

async fn owners_take_turns(Rig { store, .. }: &Rig) {
    let queue_for = async |owner: &str, runs| queue(&store.owned_by(owner.into()), runs).await;
    let next = async |count, max_cost| {
        let mut owners = String::new();
        for _ in 0..count {
            let claim = claim_within(store, ClaimLimits { max_cost, ..ANYTHING }).await;
            owners += &claim.map_or("-".into(), |claim| claim.job.owner);
        }
        owners
    };
    for max_cost in [None, Some(5)] {
        queue_for("c", 5).await;
        assert_eq!(next(1, max_cost).await, "c");
        queue_for("b", 1).await;
        queue_for("a", 1).await;
        for owner in ["b", "a", "a"] {
            queue_for(owner, 1).await;
        }
        assert_eq!(next(10, max_cost).await, "bacbacacc-");
    }
    // Tasks that are claimed in one commit also rotate among owners, and together stay within the
    // free memory.
    for owner in ["a", "b"] {
        queue_for(owner, 4).await;
    }
    let claims = store.claim(ClaimLimits { free: 5, ..ANYTHING }, |_| true).await.unwrap();
    assert_eq!(String::from_iter(claims.iter().map(|claim| &*claim.job.owner)), "babab");
}

async fn changes_that_share_a_commit_stand_or_fall_alone(Rig { store, .. }: &Rig) {
    let id = queue(store, 1).await;
    let stored = async || {
        let runs = query_scalar::<_, i64>("SELECT run FROM trace_batches ORDER BY run");
        runs.fetch_all(&store.db.lookups).await.unwrap()
    };
    let add = async |run: i64| {
        let flush = if run % 3 == 0 { Flush::Now } else { Flush::Later };
        let mut change = store.change_with(flush).await.unwrap();
        change.add_batch(&id, run + 1, &points(0..1)).await.unwrap();
        // This lets the other changes queue up for the writer, so that they form a group.
        tokio::task::yield_now().await;
        assert!(!stored().await.contains(&(run + 1)) || store.db.is_postgres());
        match run % 4 {
            0 => drop(change),
            1 => {
                let illegal = query("UPDATE jobs SET status = 'none'");
                assert!(illegal.execute(&mut change.tx).await.is_err());
            }
            _ => {
                change.commit().await.unwrap();
                assert!(stored().await.contains(&(run + 1)));
            }
        }
    };
    // PostgreSQL has few connections, and each change here needs two.
    let at_once = if store.db.is_postgres() { 3 } else { 60 };
    for runs in Vec::from_iter(0..60).chunks(at_once) {
        join_all(runs.iter().map(|&run| add(run))).await;
    }
    assert_eq!(stored().await, Vec::from_iter((1..=60).filter(|run| (run - 1) % 4 > 1)));
}

async fn a_stale_claim_writes_nothing(Rig { store, .. }: &Rig) {
    let (id, stale) = (queue(store, 1).await, claim(store).await);
    store
        .checkpoint(&stale, &points(0..5), resume_point(5), "so far", factors(store, 1.0).await)
        .await
        .unwrap();
    store.report(&stale, &points(5..9)).await.unwrap();
    store.expire_leases(0, &[]).await.unwrap();
    store.expire_leases(AFTER_THE_LEASE, std::slice::from_ref(&stale.token)).await.unwrap();
    assert_eq!(store.lease_status(&stale).await.unwrap(), LeaseStatus::Held);
    store.expire_leases(AFTER_THE_LEASE, &[]).await.unwrap();

    let fresh = claim(store).await;
    assert_eq!((fresh.checkpoint, fresh.job.attempts), (Some(resume_point(5)), 2));
    assert_eq!(store.lease_status(&stale).await.unwrap(), LeaseStatus::Lost);
    store
        .checkpoint(&stale, &points(9..20), resume_point(20), "so far", factors(store, 2.0).await)
        .await
        .unwrap();
    assert!(!store.finish_run(&stale, &[], "{}", None, false).await.unwrap());
    store.release(&stale).await.unwrap();
    succeed(store, &stale, 2.0).await;
    assert_eq!(
        (status(store, &id).await, store.trace(&id, None).await.unwrap()),
        (Status::Running, points(0..5))
    );
    assert!(store.run_factors(&fresh, 0).await.unwrap()[0] == large(1.0));

    succeed(store, &fresh, 3.0).await;
    succeed(store, &fresh, 4.0).await;
    store.cancel_job(&id).await.unwrap();
    assert!(
        status(store, &id).await == Status::Succeeded && served_w(store, &id).await == large(3.0)
    );
}

async fn three_crashes_fail_a_job_and_releases_do_not(Rig { store, .. }: &Rig) {
    let id = queue(store, 1).await;
    for attempt in 1..=3 {
        store.release(&claim(store).await).await.unwrap();
        assert_eq!(status(store, &id).await, Status::Queued);
        if attempt == 3 {
            assert!(
                claim_within(store, ClaimLimits { suspects: false, ..ANYTHING }).await.is_none()
            );
        }
        assert_eq!(claim(store).await.job.attempts, attempt);
        store.expire_leases(AFTER_THE_LEASE, &[]).await.unwrap();
    }
    let job = store.job(&id).await.unwrap().unwrap();
    assert!(job.status == Status::Failed && job.error.unwrap().contains("3 times"));
    assert!(claim_within(store, ANYTHING).await.is_none());
}

async fn several_runs_end_in_one_conclusion(Rig { store, .. }: &Rig) {
    let id = queue(store, 4).await;
    let mut claims = Vec::new();
    for _ in 0..4 {
        claims.push(claim(store).await);
    }
    let finish = async |claim: &Claim| {
        let (trace, factors) =
            (points(0..claim.number as u64 + 1), factors(store, claim.number as f64).await);
        store
            .finish_run(claim, &trace, &claim.number.to_string(), Some(factors), false)
            .await
            .unwrap();
    };
    join_all(claims.iter().map(finish)).await;
    let conclusion = claim(store).await;
    assert!(conclusion.number == 4 && claim_within(store, ANYTHING).await.is_none());
    assert_eq!(
        store.outcomes(&conclusion).await.unwrap(),
        Vec::from_iter((0..4).map(|run| (run, run.to_string())))
    );
    let ending = Ending {
        factors: Served::OfRun(2),
        survey: Some("[]".into()),
        ..Ending::with_status(Status::Succeeded)
    };
    store.finish(&conclusion, ending).await.unwrap();
    assert!(
        served_w(store, &id).await == large(2.0)
            && store.survey(&id).await.unwrap().unwrap() == "[]"
    );
    assert_eq!((store.trace(&id, None).await.unwrap(), objects(store).await), (points(0..3), 2));
}

async fn a_round_adds_runs_once_and_none_after_a_cancel(Rig { store, .. }: &Rig) {
    let (id, cost) = (queue(store, 2).await, Cost { bytes: 1, milliseconds: 1, ..Cost::NONE });
    let do_round = async |numbers: std::ops::Range<i64>| {
        for number in numbers.clone() {
            let run = claim(store).await;
            assert_eq!(run.number, number);
            store
                .finish_run(&run, &[], "done", Some(factors(store, 1.0).await), false)
                .await
                .unwrap();
        }
        let conclusion = claim(store).await;
        assert_eq!(store.outcomes(&conclusion).await.unwrap().len() as i64, numbers.end);
        conclusion
    };
    let first = do_round(0..2).await;
    for rounds in ["[1]", "a repeat, whose claim is spent"] {
        store.begin_round(&first, rounds, 3, cost).await.unwrap();
    }
    let second = do_round(2..5).await;
    assert_eq!((second.number, &second.job.rounds[..]), (5, "[1]"));

    store.cancel_job(&id).await.unwrap();
    store.begin_round(&second, "[1, 2]", 4, cost).await.unwrap();
    let last = claim(store).await;
    assert!(last.number == 5 && last.job.cancel_requested && last.job.rounds == "[1]");
    assert!(claim_within(store, ANYTHING).await.is_none());
}

async fn a_cancel_keeps_whatever_has_factors(Rig { store, .. }: &Rig) {
    let (begun, untouched) = (queue(store, 3).await, queue(store, 3).await);
    let first = claim(store).await;
    store
        .checkpoint(&first, &[], resume_point(7), "so far", factors(store, 1.0).await)
        .await
        .unwrap();
    store.release(&first).await.unwrap();
    for id in [&begun, &untouched] {
        store.cancel_job(id).await.unwrap();
    }
    assert_eq!(
        (status(store, &begun).await, status(store, &untouched).await),
        (Status::Queued, Status::Cancelled)
    );
    // The concluding task needs almost no memory, and is claimed before any other.
    let (_, starved) = (queue(store, 1).await, ClaimLimits { capacity: 0, free: 0, ..ANYTHING });
    let conclusion = claim_within(store, starved).await.unwrap();
    assert_eq!((&conclusion.job.id, conclusion.number), (&begun, 3));
    assert_eq!(store.outcomes(&conclusion).await.unwrap(), [(0, "so far".into())]);
}

async fn a_locked_job_holds_up_neither_other_jobs_nor_its_own_leases(rig: &Rig) {
    // SQLite has no row locks, only one lock for the whole database.
    if !rig.store.db.is_postgres() {
        return;
    }
    let (store, other) = (&rig.store, rig.another_process().await);
    let (locked, held, free) = (queue(store, 2).await, claim(store).await, queue(store, 1).await);
    let (elsewhere, frozen) = (claim(store).await, queue(store, 2).await);
    assert_eq!(elsewhere.job.id, locked);
    let mut freezing = other.change().await.unwrap();
    for id in [&locked, &frozen] {
        // This is the lock that deleting a job takes, which is stronger than the usual one.
        let lock = query("SELECT 1 FROM jobs WHERE id = $1 FOR UPDATE").bind(id);
        lock.execute(&mut freezing.tx).await.unwrap();
    }
    // More changes wait for the lock than the pool has connections.
    let finishing = join_all((0..20).map(|_| store.finish_run(&elsewhere, &[], "{}", None, false)));
    let meanwhile = async {
        let tokens = [held.token.clone()];
        store.expire_leases(AFTER_THE_LEASE, &tokens).await.unwrap();
        let later = queue(store, 1).await;
        assert_eq!([claim(store).await.job.id, claim(store).await.job.id], [free, later]);
        store.renew(&held, false).await.unwrap();
        assert!(store.report(&held, &points(0..8)).await.unwrap());
        let progress = store.job(&locked).await.unwrap().unwrap().progress.unwrap();
        assert!(progress.contains("\"iteration\":7"), "{progress}");
        let waiting =
            query("SELECT 1 FROM pg_locks WHERE NOT granted").fetch_all(&store.db.lookups);
        assert!(waiting.await.unwrap().is_empty());
        freezing.commit().await.unwrap();
    };
    assert!(tokio::join!(finishing, meanwhile).0.iter().all(Result::is_ok));
    assert_eq!(store.job(&locked).await.unwrap().unwrap().runs_finished, 1);
}

async fn a_task_that_has_run_for_long_is_cleared_of_its_crashes(Rig { store, .. }: &Rig) {
    queue(store, 1).await;
    for attempt in 1..=5 {
        let claim = claim(store).await;
        assert_eq!(claim.job.attempts, attempt);
        store.renew(&claim, true).await.unwrap();
        store.expire_leases(AFTER_THE_LEASE, &[]).await.unwrap();
    }
}

async fn one_key_makes_one_job_and_the_queue_has_a_limit(Rig { store, .. }: &Rig) {
    let quota = Quota { queued_jobs: Some(2), stored_bytes: None };
    let store = &store.owned_by(Owner { quota, ..Owner::default() });
    let keyed = async |key: &str| {
        let idempotency = Some(Idempotency { key: key.into(), digest: "d".into() });
        store
            .insert_job(NewJob { idempotency, ..new_job(store, 1, 1, 1).await })
            .await
            .map(|job| job.id)
    };
    let ids =
        BTreeSet::from_iter(join_all(["a"; 6].map(&keyed)).await.into_iter().map(Result::unwrap));
    assert_eq!(ids.len(), 1);
    let second = keyed("b").await.unwrap();
    assert!(matches!(keyed("c").await, Err(StoreError::QueueFull { most: 2 })));
    assert!(ids.contains(&keyed("a").await.unwrap()));
    store.cancel_job(&second).await.unwrap();
    keyed("c").await.unwrap();
    let totals = store.totals().await.unwrap();
    assert!(totals.queued_tasks == 2 && totals.jobs.contains(&(Status::Cancelled, 1)));
}

async fn owners_see_only_their_own(Rig { store, .. }: &Rig) {
    let [mine, theirs] = ["me", "them"].map(|owner| store.owned_by(owner.into()));
    let (id, matrix) = (
        queue(&mine, 1).await,
        mine.insert_matrix(staged(&mine, large(1.0)).await).await.unwrap().id,
    );
    theirs.cancel_job(&id).await.unwrap();
    let claim = claim(store).await;
    store.report(&claim, &points(0..2)).await.unwrap();
    succeed(store, &claim, 1.0).await;
    for (store, sees) in [(&theirs, false), (&mine, true)] {
        let seen = [
            store.job(&id).await.unwrap().is_some(),
            store
                .jobs(
                    JobFilter { status: Some(Status::Succeeded), ..JobFilter::default() },
                    None,
                    9,
                )
                .await
                .unwrap()
                .items
                .len()
                == 1,
            store.job_matrix(&id, "w").await.unwrap().is_some(),
            !store.trace(&id, None).await.unwrap().is_empty(),
            store.matrix(&matrix).await.unwrap().is_some(),
            store.matrices(None, 9).await.unwrap().items.len() == 1,
            store.delete_matrix(&matrix).await.unwrap(),
            store.delete_job(&id).await.unwrap(),
        ];
        assert_eq!(seen, [sees; 8]);
    }
}

async fn limits_hold_for_requests_side_by_side_and_for_their_owner_alone(Rig { store, .. }: &Rig) {
    let limited = |id: &str, queued_jobs, stored_bytes| {
        store.owned_by(Owner { quota: Quota { queued_jobs, stored_bytes }, ..id.into() })
    };
    // Each matrix has 160000 bytes of numbers.
    for owner in [limited("a", Some(3), Some(500_000)), limited("b", Some(3), Some(500_000))] {
        let submit = async |_| owner.insert_job(new_job(store, 1, 1, 1).await).await;
        assert_eq!(join_all((0..8).map(submit)).await.iter().flatten().count(), 3);
        let upload = async |_| owner.insert_matrix(staged(store, large(1.0)).await).await;
        let uploads = Vec::from_iter(join_all((0..8).map(upload)).await.into_iter().flatten());
        assert_eq!(uploads.len(), 3);
        assert!(matches!(upload(0).await, Err(StoreError::OverQuota { most: 500_000, .. })));
        owner.delete_matrix(&uploads[0].id).await.unwrap();
        upload(0).await.unwrap();
    }
}

async fn an_owner_adopts_all_that_a_key_stored(Rig { store, .. }: &Rig) {
    let [key, owner] = ["hash", "@ada"].map(|id| store.owned_by(id.into()));
    let mut ids = Vec::new();
    for store in [&key, &owner] {
        let idempotency = Some(Idempotency { key: "same".into(), digest: "d".into() });
        let job = NewJob { idempotency, ..new_job(store, 1, 1, 1).await };
        ids.push(store.insert_job(job).await.unwrap().id);
    }
    let running = claim(store).await;
    store.adopt("hash", "@ada").await.unwrap();
    succeed(store, &running, 1.0).await;
    assert!(key.job(&ids[0]).await.unwrap().is_none());
    let w = owner.job_matrix(&ids[0], "w").await.unwrap().unwrap().id;
    assert!(owner.matrix(&w).await.unwrap().is_some());
    assert_eq!(owner.job_with_key("same").await.unwrap().unwrap().id, ids[1]);
}

async fn a_change_reaches_other_processes(rig: &Rig) {
    let (id, claim) = (queue(&rig.store, 1).await, claim(&rig.store).await);
    let other = rig.another_process().await;
    let mut changes = other.changes(&id);
    // The other process may not be listening yet, so the change is repeated.
    let repeat = async {
        for iteration in 0..600 {
            rig.store.report(&claim, &points(iteration..iteration + 1)).await.unwrap();
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        () = repeat => panic!("no signal came"),
        () = async { if other.db.is_postgres() { changes.signalled().await } else { changes.next().await } } => {}
    }
    assert_eq!(status(&other, &id).await, Status::Running);
}

async fn the_sweep_takes_orphans_and_the_old(Rig { store, .. }: &Rig) {
    let (ended, waiting) = (queue(store, 1).await, queue(store, 1).await);
    let run = claim(store).await;
    store.report(&run, &points(0..2)).await.unwrap();
    succeed(store, &run, 1.0).await;
    // An object without a row is left behind, as it would be after a kill.
    let orphan = std::mem::ManuallyDrop::new(staged(store, large(1.0)).await);
    store.sweep_orphans().await.unwrap();
    store.delete_older_than(LEASE).await.unwrap();
    assert_eq!(objects(store).await, 3, "a young object may yet get its row");

    let named = store.job_matrix(&ended, "w").await.unwrap().unwrap().id;
    *store.data_dir.objects_at_open.lock().unwrap() = vec![orphan.info.id.clone(), named];
    store.sweep_orphans().await.unwrap();
    assert_eq!(objects(store).await, 2);
    tokio::time::sleep(Duration::from_millis(5)).await;
    store.delete_older_than(Duration::ZERO).await.unwrap();
    assert!(
        store.job(&ended).await.unwrap().is_none()
            && status(store, &waiting).await == Status::Queued
    );
    assert_eq!(objects(store).await, 0);
    let batches = query("SELECT 1 FROM trace_batches").fetch_all(&store.db.lookups);
    assert!(batches.await.unwrap().is_empty());
}

async fn a_copy_is_whole(Rig { store, location, .. }: &Rig) {
    let (ended, running) = (queue(store, 1).await, queue(store, 2).await);
    succeed(store, &claim(store).await, 1.0).await;
    let held = claim(store).await;
    store
        .checkpoint(&held, &points(0..5), resume_point(5), "so far", factors(store, 2.0).await)
        .await
        .unwrap();

    let other = Rig::new(!store.db.is_postgres()).await;
    let (original, target) = (super::Original::open(location).await.unwrap(), &other.store);
    assert_eq!(original.copy_to(target).await.unwrap(), 2);
    assert!(matches!(original.copy_to(target).await, Err(StoreError::Setup(_))));
    let [before, after] =
        [store.job(&ended).await, target.job(&ended).await].map(|job| format!("{job:?}"));
    assert!(before == after && served_w(target, &ended).await == large(1.0));
    assert_eq!(target.lease_status(&held).await.unwrap(), LeaseStatus::Lost);
    let resumed = claim(target).await;
    assert_eq!(
        (resumed.checkpoint, target.trace(&running, None).await.unwrap()),
        (Some(resume_point(5)), points(0..5))
    );
    assert_eq!(
        queue(target, 1).await,
        target.jobs(JobFilter::default(), None, 1).await.unwrap().items[0].id
    );

    // Every table is copied, and the two schemas have the same columns.
    let schema = async |db: &Database| {
        let columns = query_scalar::<_, String>(match db.is_postgres() {
            true => {
                "SELECT table_name || '.' || column_name FROM information_schema.columns WHERE table_schema = 'public'"
            }
            false => {
                "SELECT t.name || '.' || c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'"
            }
        });
        let columns = columns.fetch_all(&db.lookups).await.unwrap().into_iter();
        BTreeSet::from_iter(
            columns.filter(|name| !name.starts_with("sqlite_") && !name.starts_with('_')),
        )
    };
    let columns = schema(&store.db).await;
    assert_eq!(columns, schema(&target.db).await);
    let tables = BTreeSet::from_iter(columns.iter().filter_map(|name| name.split('.').next()));
    assert_eq!(tables, TABLES.into_iter().chain(["installation", "gpus"]).collect());
}
