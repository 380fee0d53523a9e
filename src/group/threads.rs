//! A group of threads, for tests that have no MPI.

use std::ops::Add;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::collectives::Group;

/// A member that waits this long for a message is taken to be deadlocked.
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Threads {
    place: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Mutex<Receiver<Vec<u8>>>>,
    pub bytes_received: AtomicUsize,
}

impl Threads {
    /// Creates a group, and returns a handle for each member.
    pub fn of_size(size: usize) -> Vec<&'static Self> {
        let member = |place| Self { place, to: vec![], from: vec![], bytes_received: 0.into() };
        let mut members = Vec::from_iter((0..size).map(member));
        for (from, to) in (0..size).flat_map(|from| (0..size).map(move |to| (from, to))) {
            let (sender, receiver) = channel();
            members[from].to.push(sender);
            members[to].from.push(receiver.into());
        }
        members.leak().iter().collect()
    }

    fn reduce<N: Pod>(&self, numbers: &mut [N], combined: fn(N, N) -> N) {
        if self.place > 0 {
            self.send(0, cast_slice(numbers));
        }
        for from in (1..self.size()).filter(|_| self.place == 0) {
            let mut theirs = numbers.to_vec();
            self.receive(from, cast_slice_mut(&mut theirs));
            numbers.iter_mut().zip(theirs).for_each(|(own, theirs)| *own = combined(*own, theirs));
        }
        self.broadcast(cast_slice_mut(numbers));
    }
}

impl Group for Threads {
    fn size(&self) -> usize {
        self.to.len()
    }

    fn place(&self) -> usize {
        self.place
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.reduce(numbers, Add::add);
    }

    fn sum_f32(&self, numbers: &mut [f32]) {
        self.reduce(numbers, Add::add);
    }

    fn greatest(&self, number: f64) -> f64 {
        let mut numbers = [number];
        self.reduce(&mut numbers, f64::max);
        numbers[0]
    }

    fn broadcast(&self, bytes: &mut [u8]) {
        match self.place {
            0 => (1..self.size()).for_each(|to| self.send(to, bytes)),
            _ => self.receive(0, bytes),
        }
    }

    fn announce(&self, number: u64) -> u64 {
        let mut bytes = number.to_le_bytes();
        self.broadcast(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    fn send(&self, to: usize, bytes: &[u8]) {
        self.to[to].send(bytes.to_vec()).unwrap();
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        bytes.copy_from_slice(
            &self.from[from].lock().unwrap().recv_timeout(RECEIVE_TIMEOUT).unwrap(),
        );
        self.bytes_received.fetch_add(bytes.len(), Relaxed);
    }

    fn abort(&self) -> ! {
        // No member expects a message of three bytes, so this makes the others panic too.
        (0..self.size()).for_each(|to| self.send(to, &[0; 3]));
        panic!("member {} has broken off", self.place)
    }
}
