//! The collective operations of a group. Its first process is the *leader*, and the others, the
//! *followers*, carry out the commands (*orders*) that it broadcasts. Only one thread of a process
//! may use the group at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// All processes must call the same methods in the same order, except for `send` and `receive`.
pub trait Group: Send + Sync {
    fn size(&self) -> usize;
    /// The index of this process, from 0. MPI calls it the rank.
    fn place(&self) -> usize;

    /// An all-reduce: replaces each number by its sum over the processes, rounded identically in
    /// all of them.
    fn sum(&self, numbers: &mut [f64]);
    /// Like [`Self::sum`], for `f32`.
    fn sum_f32(&self, numbers: &mut [f32]);
    /// The maximum of `number` over the processes.
    fn greatest(&self, number: f64) -> f64;

    /// The leader's bytes replace the others'.
    fn broadcast(&self, bytes: &mut [u8]);
    /// Broadcasts the leader's number. Unlike [`Self::broadcast`] it does not busy-wait for long,
    /// since idle followers may wait here for hours.
    fn announce(&self, number: u64) -> u64;
    fn send(&self, to: usize, bytes: &[u8]);
    fn receive(&self, from: usize, bytes: &mut [u8]);

    /// Ends all the processes.
    fn abort(&self) -> !;
}

impl dyn Group {
    pub fn is_leader(&self) -> bool {
        self.place() == 0
    }

    /// Whether `order` survives being sent as JSON, which an infinite number does not.
    pub fn can_send<O: Serialize + DeserializeOwned>(order: &O) -> bool {
        serde_json::to_value(order).and_then(serde_json::from_value::<O>).is_ok()
    }

    /// Broadcasts a command to the followers, which receive it with `next_command`.
    pub fn send_command(&self, order: &impl Serialize) {
        let mut bytes = serde_json::to_vec(order).expect("an order is plain data");
        self.announce(bytes.len() as u64);
        self.broadcast(&mut bytes);
    }

    pub fn next_command<O: DeserializeOwned>(&self) -> O {
        let mut bytes = vec![0; self.announce(0) as usize];
        self.broadcast(&mut bytes);
        serde_json::from_slice(&bytes).expect("all processes run one program")
    }

    /// A gather: the leader gets all the processes' lists, one after another. The followers get an
    /// empty list.
    pub fn concatenated(&self, mut list: Vec<usize>) -> Vec<usize> {
        if !self.is_leader() {
            self.send(0, &list.len().to_le_bytes());
            self.send(0, bytemuck::cast_slice(&list));
            return Vec::new();
        }
        for from in 1..self.size() {
            let (mut count, before) = ([0; size_of::<usize>()], list.len());
            self.receive(from, &mut count);
            list.resize(before + usize::from_le_bytes(count), 0);
            self.receive(from, bytemuck::cast_slice_mut(&mut list[before..]));
        }
        list
    }

    /// Runs `work` that all processes do together, and aborts the whole group if it unwinds. The
    /// others would otherwise wait for this process for ever.
    pub fn abort_on_unwind<R>(&self, work: impl FnOnce() -> R) -> R {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
            // An ordinary panic has printed its message already, but an I/O error from `or_unwind`
            // has not.
            if let Some(error) = cause.downcast_ref::<std::io::Error>() {
                eprintln!("nmf: process {} cannot read its share: {error}", self.place());
            }
            self.abort()
        })
    }
}
