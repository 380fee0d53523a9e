//! Lets several runs share each pass over V. Their factors are stacked into one tall factor, whose
//! product costs far less than theirs would one by one.
//!
//! A stacked product adds up in the order of a single run's, so it changes no bit of any result.

use std::any::Any;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard};

use super::terms::widest_stack;
use crate::kernels::cores::{parallel_chunks, while_waiting};
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::vector::LANES;
use crate::kernels::wide_matrix::WideMatrix;
use crate::sync::lock;

/// The most rows of a stack for a dense V. At this height the product is no longer limited by
/// memory bandwidth, so a taller stack would gain nothing.
const TALLEST_DENSE: usize = 64;
const MOST_RUNS: usize = 8;
/// The fewest runs that are worth stacking. With two, copying the factors costs as much as the
/// shared product saves.
const FEWEST_THAT_GAIN: usize = 3;

/// The meeting point of the runs that share their products. Each run has its own thread. Once all
/// of them are waiting for a product, one thread forms it for as many runs as can be stacked.
#[derive(Default)]
pub struct Stack(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    members: usize,
    /// The requests that have not been served, oldest first.
    waiting: Vec<Request>,
}

/// One run's membership of a [`Stack`]. Until it is dropped, the other runs wait for this one
/// before each product.
pub struct StackMember<'a>(&'a Stack);

/// Products can be stacked only if they agree in all of these fields.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Kind {
    /// V's address and unit.
    pub v: (usize, f64),
    pub is_sparse: bool,
    pub is_packed: bool,
    pub side: Side,
    pub rank: usize,
    /// The size of one number in bytes.
    pub real: usize,
}

struct Request {
    kind: Kind,
    /// The most requests of this kind that may be stacked.
    most: usize,
    /// The run's factor, which is a `WideMatrix` in the precision of `kind`.
    factor: Box<dyn Any + Send>,
    reply: SyncSender<Reply>,
}

enum Reply {
    /// Another thread has formed the product, and this is it.
    Product(Box<dyn Any + Send>),
    /// The receiver must form the products for these requests. The last of them is its own.
    Multiply(Vec<Request>),
}

impl Stack {
    /// The most runs of this rank that gain from sharing a product in `f32`.
    pub fn most_runs(is_sparse: bool, rank: usize) -> usize {
        most_runs(is_sparse, rank, size_of::<f32>())
    }

    pub fn join(&self) -> StackMember<'_> {
        self.queue().members += 1;
        StackMember(self)
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        lock(&self.0)
    }
}

fn most_runs(is_sparse: bool, rank: usize, real: usize) -> usize {
    let tallest = if is_sparse { widest_stack() / real } else { TALLEST_DENSE };
    if tallest / rank < FEWEST_THAT_GAIN { 1 } else { MOST_RUNS.min(tallest / rank) }
}

impl Queue {
    /// If every member is waiting, tells one of them to form a stacked product.
    ///
    /// The oldest request decides which kind is served. So a run that is out of step with the
    /// others forms one product alone, and then asks for the same side as they do.
    fn begin_if_all_wait(&mut self) {
        if self.waiting.len() < self.members.max(1) {
            return;
        }
        let Request { kind, most, .. } = self.waiting[0];
        let alike = self.waiting.extract_if(.., |request| request.kind == kind);
        let group = Vec::from_iter(alike.take(most));
        // The last request most often comes from the calling thread, which need not be woken.
        let leader = group.last().expect("it has the oldest").reply.clone();
        let _ = leader.send(Reply::Multiply(group));
    }
}

impl StackMember<'_> {
    /// Returns the product of `a` with V, or `None` if the caller must form it alone. If this
    /// thread is chosen to form the product for all, `multiply` is called with the stacked factors.
    pub(super) fn product<T: Real>(
        &self,
        kind: Kind,
        a: &WideMatrix<T>,
        multiply: impl FnOnce(&WideMatrix<T>) -> WideMatrix<T>,
    ) -> Option<WideMatrix<T>> {
        let most = most_runs(kind.is_sparse, kind.rank, kind.real);
        if most == 1 || self.0.queue().members == 1 {
            return None;
        }
        let (reply, replied) = sync_channel(1);
        let (request, mut queue) =
            (Request { kind, most, factor: Box::new(a.clone()), reply }, self.0.queue());
        queue.waiting.push(request);
        queue.begin_if_all_wait();
        drop(queue);
        // There is no reply if the run that took the request has panicked.
        let group = match while_waiting(|| replied.recv()).ok()? {
            Reply::Product(product) => {
                return Some(*product.downcast().expect("it is of this kind"));
            }
            Reply::Multiply(group) if group.len() == 1 => return None,
            Reply::Multiply(group) => group,
        };
        let factors = group.iter().map(|each| each.factor.downcast_ref().expect("it is alike"));
        let (all, last) = (multiply(&stacked(&Vec::from_iter(factors))), group.len() - 1);
        for (at, Request { reply, .. }) in group.into_iter().take(last).enumerate() {
            let _ = reply.send(Reply::Product(Box::new(part_of(&all, kind.rank, at))));
        }
        Some(part_of(&all, kind.rank, last))
    }
}

impl Drop for StackMember<'_> {
    fn drop(&mut self) {
        let mut queue = self.0.queue();
        queue.members -= 1;
        queue.begin_if_all_wait();
    }
}

fn stacked<T: Real>(factors: &[&WideMatrix<T>]) -> WideMatrix<T> {
    let (rank, cols) = (factors[0].rows(), factors[0].cols());
    let mut all = WideMatrix::zeros(factors.len() * rank, cols);
    let cost = LANES * all.vectors.len();
    parallel_chunks(&mut all.vectors, factors.len() * rank, cost, |panel, vectors| {
        for (vectors, factor) in vectors.chunks_exact_mut(rank).zip(factors) {
            vectors.copy_from_slice(factor.panel(panel));
        }
    });
    all
}

/// Copies one run's rows out of a stacked product.
fn part_of<T: Real>(all: &WideMatrix<T>, rank: usize, run: usize) -> WideMatrix<T> {
    let mut part = WideMatrix::zeros(rank, all.cols());
    let cost = LANES * part.vectors.len();
    parallel_chunks(&mut part.vectors, rank, cost, |panel, vectors| {
        vectors.copy_from_slice(&all.panel(panel)[run * rank..][..rank]);
    });
    part
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::kernels::cores::Cores;
    use crate::kernels::simd::Instructions;
    use crate::testing::uniform;

    const KIND: Kind =
        Kind { v: (0, 1.0), is_sparse: false, is_packed: true, side: Side::W, rank: 2, real: 4 };

    /// Each run asks for its products in turn. Returns the heights that were multiplied.
    fn heights(runs: &[&[Side]]) -> Vec<usize> {
        let (stack, heights) = (Stack::default(), &Mutex::new(Vec::new()));
        let cores = &Cores::new(2, Instructions::best());
        thread::scope(|scope| {
            for (run, member) in
                Vec::from_iter(runs.iter().map(|_| stack.join())).into_iter().enumerate()
            {
                let a = WideMatrix::<f32>::from_array(&uniform(2, 70, run as u64));
                let ask = move |&side| {
                    let product = member.product(Kind { side, ..KIND }, &a, |all| {
                        heights.lock().unwrap().push(all.rows());
                        all.clone()
                    });
                    assert!(product.is_none_or(|product| product == a));
                };
                scope.spawn(move || cores.run(|| runs[run].iter().for_each(ask)));
            }
        });
        heights.lock().unwrap().clone()
    }

    #[test]
    fn each_run_gets_its_own_rows_and_none_waits_for_one_that_has_left() {
        let (w, h) = (Side::W, Side::H);
        assert_eq!(heights(&[&[w, h, w, h, w], &[w, h, w], &[w], &[]]), [6, 4, 4]);
        assert_eq!(heights(&[&[w][..]; 10]), [16, 4]);
    }

    #[test]
    fn runs_that_begin_at_different_sides_fall_into_step() {
        let sides = [Side::W, Side::H].repeat(6);
        assert!(heights(&[&sides[..11], &sides[1..]]).len() >= 10);
    }

    #[test]
    fn after_a_panic_in_the_product_the_others_go_on_alone() {
        let (stack, a) = (Stack::default(), &WideMatrix::<f32>::zeros(2, 5));
        let outcomes = thread::scope(|scope| {
            let ask = |member: StackMember| member.product(KIND, a, |_| panic!("on purpose"));
            let members = [(); 3].map(|()| stack.join());
            members.map(|member| scope.spawn(move || ask(member))).map(|thread| thread.join().ok())
        });
        assert_eq!(outcomes.iter().filter(|&outcome| *outcome == Some(None)).count(), 2);
    }
}
