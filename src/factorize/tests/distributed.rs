//! A V that is distributed over a group gives the same fit as it does in one process.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;

use ndarray::s;

use super::streaming::{assert_same_trace, counts, cut_off, forms, fusable_forms};
use super::*;
use crate::factorize::backend::follow;
use crate::factorize::spec::{L1, PenaltyForm};
use crate::group::{Group, ShareLimits, Threads};
use crate::kernels::{Order, Side};
use crate::matrix::layout;
use crate::testing::{assert_close, skewed, sparse, streamed, uniform};

const PLENTY: u64 = u64::MAX;

fn fetch(path: &str, offset: u64) -> io::Result<Box<dyn Read>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;
    Ok(Box::new(file))
}

/// Distributes V over a group of `size` threads and runs `work` on the leader. Returns its result,
/// and the bytes that the last follower has received.
fn in_group<R>(
    size: usize,
    memory: u64,
    v: &Matrix,
    work: impl FnOnce(&Observations) -> R,
) -> (io::Result<R>, usize) {
    let (members, scratch) = (Threads::of_size(size), std::env::temp_dir());
    let (leader, room): (&dyn Group, _) = (members[0], ShareLimits { memory, scratch: &scratch });
    let done = std::thread::scope(|scope| {
        for &member in &members[1..] {
            scope.spawn(move || follow(member, &fetch, room));
        }
        let mut data = Observations::new(v.clone(), None, Loss::Frobenius);
        let done = leader.abort_on_unwind(|| data.distribute(leader, room).map(|_| work(&data)));
        leader.send_command(&<Order>::End);
        done
    });
    (done, members[size - 1].bytes_received.load(Relaxed))
}

fn distributed_fit(
    size: usize,
    memory: u64,
    v: &Matrix,
    given: &Given,
    request: &Request,
) -> Fitted {
    in_group(size, memory, v, |data| fit_data(data, given, request)).0.unwrap()
}

#[track_caller]
fn assert_same(found: &Fitted, expected: &Fitted) {
    assert_close(&found.w, &expected.w, 1e-4);
    assert_close(&found.h, &expected.h, 1e-4);
    assert_eq!(found.warnings, expected.warnings);
    // Late in a fit, rounding decides which step is dropped.
    let early = found.trace.len().min(expected.trace.len()).min(6);
    assert_same_trace(&found.trace[..early], &expected.trace[..early]);
    assert!((found.result.objective / expected.result.objective - 1.0).abs() < 1e-8);
}

#[test]
fn every_loss_penalty_and_projection_takes_the_same_steps() {
    let on_h =
        Given { h: Some(dense(&skewed(4, 70, 2))), fixed: Some(Side::H), ..Given::default() };
    let from_w = Given { w: Some(dense(&skewed(150, 4, 5))), ..Given::default() };
    for loss in losses_in_blocks() {
        let plain = under(loss, Request::at_rank(4));
        let penalised = Request { l1_w: L1::Given(0.01), l2_h: 0.01, ..plain.clone() };
        for (given, request) in [
            (&Given::default(), plain.clone()),
            (&Given::default(), Request { penalty_form: PenaltyForm::Plain, ..penalised.clone() }),
            (&from_w, penalised),
            (&on_h, plain),
        ] {
            for (at, (streamed, held)) in forms(&counts()).enumerate() {
                // The cases have shares in memory and shares on the disk, of unequal sizes.
                let (size, memory) = [(3, PLENTY), (2, PLENTY), (2, 0), (3, PLENTY)][at];
                let found = distributed_fit(size, memory, &streamed, given, &request);
                assert_eq!(found.result.processes, Some(size));
                assert_same(&found, &fit_matrix(&held, given, &request));
            }
        }
    }
}

#[test]
fn streamed_shares_keep_step_also_beside_one_in_memory() {
    for request in cut_off(30) {
        for (streamed, held) in fusable_forms(&counts()) {
            let expected = fit_matrix(&held, &Given::default(), &request);
            // A dense V's shares have 64 and 86 lines. The second limit has room for only the
            // smaller share, so one is in memory while the other is streamed.
            for memory in [0, 13 * 70 * 70] {
                let found = distributed_fit(2, memory, &streamed, &Given::default(), &request);
                assert_same_trace(&found.trace, &expected.trace);
            }
        }
    }
}

#[test]
fn shares_of_zeros_extreme_units_and_exact_fits_are_no_trouble() {
    let mut v = skewed(130, 3, 1).floor().dot(&skewed(3, 70, 2).floor());
    v.slice_mut(s![96.., ..]).fill(0.0);
    for unit in [1.0, 1e-130, 1e120] {
        for (streamed, _) in forms(&(&v * unit)) {
            let size =
                if matches!(&streamed, Matrix::Streamed(blocks) if blocks.by_rows) { 5 } else { 3 };
            let found =
                distributed_fit(size, PLENTY, &streamed, &Given::default(), &Request::at_rank(3));
            let error = norm(&(found.w.dot(&found.h) / unit - &v)) / norm(&v);
            assert_eq!(found.result.processes, Some(size));
            assert!(
                error < 1e-6 && (found.result.relative_error - error).abs() < 1e-12,
                "{error:e}"
            );
        }
    }
}

#[test]
fn too_few_lines_are_left_to_the_leader() {
    let v = streamed(&sparse(&counts()), false);
    let found = distributed_fit(4, PLENTY, &v, &Given::default(), &Request::at_rank(2));
    assert_eq!(found.result.processes, None);
}

#[test]
fn a_penalty_that_overflows_ends_as_in_one_process() {
    let (held, given) = (sparse(&(counts() * 1e-139)), Given::default());
    let (l1_w, l1_h) = (L1::Given(1e150), L1::Given(1e150));
    let request = Request { penalty_form: PenaltyForm::Plain, l1_w, l1_h, ..Request::at_rank(2) };
    let outcome = |data: &Observations| {
        let request = resolved(data, &given, &request).unwrap();
        factorize(data, &given, &request, None, &Recorder::default()).map(|_| ())
    };
    let shared = in_group(2, PLENTY, &streamed(&held, true), outcome).0.unwrap();
    assert_eq!(shared, outcome(&Observations::new(held, None, Loss::Frobenius)));
}

#[test]
fn a_checkpoint_has_the_whole_best_factors() {
    let (v, given) = (counts(), Given::default());
    let request = Request { precision: Precision::F32, ..Request::at_rank(4) };
    let recorder = Recorder { checkpoint_at: Some(5), ..Recorder::default() };
    let fit = |data: &Observations| {
        factorize(data, &given, &resolved(data, &given, &request).unwrap(), None, &recorder)
    };
    in_group(3, PLENTY, &streamed(&sparse(&v), true), fit).0.unwrap().unwrap();
    let Checkpoint { w, h, .. } = recorder.checkpoint.take().unwrap();
    let error = norm(&(array(&w).dot(&array(&h)) - &v)) / norm(&v);
    let best = recorder.trace.take()[..=5].iter().fold(1.0, |best, at| at.relative_error.min(best));
    assert!((error - best).abs() < 1e-5, "{error} {best}");
}

#[test]
fn what_an_iteration_exchanges_does_not_grow_with_the_samples() {
    for loss in [Loss::Frobenius, Loss::Kl] {
        let bytes_for_ten = |samples| {
            let v = streamed(&sparse(&uniform(samples, 64, 1)), true);
            let [few, more] = [3, 13].map(|max_iterations| {
                let request = Request {
                    loss,
                    tol: 0.0,
                    max_iterations,
                    precision: Precision::F64,
                    ..Request::at_rank(5)
                };
                in_group(2, PLENTY, &v, |data| fit_data(data, &Given::default(), &request)).1
            });
            more - few
        };
        // An iteration exchanges H's matrix C in double precision, and little else.
        for each in [200, 4000].map(|samples| bytes_for_ten(samples) / 10) {
            assert!((8 * 5 * 64..8 * 5 * 64 + 1000).contains(&each), "{loss}: {each}");
        }
    }
}

#[test]
fn each_reads_its_own_blocks_if_it_can_and_a_damaged_one_fails_them_all() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let v = streamed(&Matrix::Dense(dense(&uniform(2000, 70, 1))), true);
    let size = layout::write(&v.into(), file.as_file()).unwrap();
    let dealt = |address: &str| {
        let mut v =
            layout::open(file.reopen().unwrap(), &std::env::temp_dir(), true).unwrap().matrix;
        let Matrix::Streamed(blocks) = &mut v else { unreachable!() };
        blocks.set_address(address);
        in_group(2, PLENTY, &v, |_| ())
    };
    let path = file.path().to_str().unwrap();
    let [own, sent] =
        [path, "/nowhere"].map(dealt).map(|(done, bytes)| done.map(|()| bytes).unwrap());
    let share = (sent - own) as f64 / size as f64;
    assert!((0.45..0.55).contains(&share) && own < size as usize / 20, "{own} {sent} {size}");

    file.as_file().write_all_at(b"?", size - 100).unwrap();
    assert_eq!(dealt(path).0.unwrap_err().kind(), io::ErrorKind::InvalidData);
}
