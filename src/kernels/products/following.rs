//! The main loop of every MPI process but the leader.

use serde::de::DeserializeOwned;

use super::operand::Operand;
use super::share::{Order, Share};
use crate::group::{Fetch, Group, ShareLimits};

/// Carries out the leader's orders until it sends [`Order::End`]. The orders of the layers above
/// the kernels are passed to `above`.
pub fn follow<Model: DeserializeOwned>(
    group: &'static dyn Group,
    fetch: Fetch,
    room: ShareLimits,
    above: impl Fn(&Share, Model),
) {
    let mut held: Option<Share> = None;
    group.abort_on_unwind(|| {
        loop {
            let share = || held.as_ref().expect("V has been distributed");
            match group.next_command() {
                Order::Partition(partition) => {
                    drop(held.take());
                    let matrix = partition.follow(group, fetch, room);
                    held = matrix
                        .ok()
                        .flatten()
                        .map(|matrix| Share::new(group, partition, matrix, room));
                }
                Order::Pack { is_single: true } => Operand::<f32>::pack_share(share()),
                Order::Pack { is_single: false } => Operand::<f64>::pack_share(share()),
                Order::Multiply(asked) if asked.is_single => {
                    Operand::<f32>::multiply_share(share(), asked, None);
                }
                Order::Multiply(asked) => Operand::<f64>::multiply_share(share(), asked, None),
                Order::Model(order) => above(share(), order),
                Order::Release => held = None,
                Order::End => return,
            }
        }
    });
}
