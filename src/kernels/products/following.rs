//! The life of a process that does not lead.

use serde::de::DeserializeOwned;

use super::operand::Operand;
use super::share::{Order, Share};
use crate::group::{Fetch, Group, ShareLimits};

/// Carries out orders until the leader has no more. `above` does so with those of the models.
pub fn follow<Above: DeserializeOwned>(
    group: &'static dyn Group,
    fetch: Fetch,
    room: ShareLimits,
    above: impl Fn(&Share, Above),
) {
    let mut held: Option<Share> = None;
    group.abort_on_unwind(|| {
        loop {
            let share = || held.as_ref().expect("V has been dealt");
            match group.next_command() {
                Order::Partition(deal) => {
                    drop(held.take());
                    let matrix = deal.follow(group, fetch, room);
                    held =
                        matrix.ok().flatten().map(|matrix| Share::new(group, deal, matrix, room));
                }
                Order::Pack { is_single: true } => Operand::<f32>::pack_share(share()),
                Order::Pack { is_single: false } => Operand::<f64>::pack_share(share()),
                Order::Multiply(asked) if asked.is_single => {
                    Operand::<f32>::multiply_share(share(), asked, None);
                }
                Order::Multiply(asked) => Operand::<f64>::multiply_share(share(), asked, None),
                Order::Above(order) => above(share(), order),
                Order::Release => held = None,
                Order::End => return,
            }
        }
    });
}
