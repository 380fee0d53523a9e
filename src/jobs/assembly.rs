//! From a job's stored matrices to what a fit takes, and from its factors to labelled ones.

use super::frame::{Frame, along, components_in_order};
use super::params::Params;
use super::submission::Role;
use crate::factorize::{Given, Observations, Pair, components_of, other};
use crate::formats::component_name;
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix};

/// V with its weights.
pub struct Data {
    pub observations: Observations,
    pub frame: Frame,
}

impl Data {
    /// `fixed` has the labels of the fixed factor.
    pub fn new(
        v: Labelled,
        weights: Option<(Role, Labelled)>,
        fixed: Option<(Side, &Labels)>,
        params: &Params,
    ) -> Self {
        let frame = Frame::new(&v.labels, fixed);
        let reliability = weights.map(|(role, weights)| frame.reliability(role, weights));
        Self { observations: params.observations(frame.cut(v).matrix, reliability), frame }
    }
}

/// What is given of the factors.
pub struct Factors {
    pub given: Given,
    /// Of the first components, from a fixed factor or a mask.
    names: Option<Vec<String>>,
    /// A fixed factor's own, for a V without labels.
    features: Pair<Option<Vec<String>>>,
}

impl Factors {
    /// `inputs` are in the order of [`super::InputIds::factors`].
    pub fn new(inputs: Vec<(Role, Labelled)>, frame: &Frame, params: &Params) -> Self {
        let (mut given, mut names, mut features) =
            (Given::default(), None::<Vec<String>>, Pair::default());
        for (role, input) in inputs {
            let (side, mut input) =
                (role.side().expect("it is a factor"), frame.aligned(role, input));
            if role.is_fixed() || role.is_mask() {
                let order = components_in_order(
                    names.as_deref(),
                    along(&input.labels, other(side)),
                    params.plan.given_rank(),
                );
                let order = order.ok().flatten();
                input = if side == Side::W {
                    input.reordered(None, order)
                } else {
                    input.reordered(order, None)
                };
                let own = along(&input.labels, other(side));
                if own.map(<[String]>::len) > names.as_ref().map(Vec::len) {
                    names = own.map(<[String]>::to_vec);
                }
            }
            if role.is_fixed() {
                features[side] = along(&input.labels, side).map(<[String]>::to_vec);
            }
            let factor = input.matrix.into_dense();
            if role.is_mask() {
                given.pins.allowed[side] = Some(factor);
            } else if role.is_fixed() && !params.is_whole(components_of(side, &factor)) {
                given.pins.known = Some((side, factor));
            } else {
                given.fixed = given.fixed.or(role.is_fixed().then_some(side));
                *if side == Side::W { &mut given.w } else { &mut given.h } = Some(factor);
            }
        }
        Self { given, names, features }
    }

    pub fn labelled(&self, v: &Labels, w: Dense, h: Dense) -> [Labelled; 2] {
        let names = self.names.clone().map(|mut names| {
            let unused = Vec::from_iter(
                (names.len()..)
                    .map(component_name)
                    .filter(|name| !names.contains(name))
                    .take(w.cols - names.len()),
            );
            names.extend(unused);
            names
        });
        let Pair { w: rows, h: cols } = Pair::from_fn(|axis| {
            along(v, axis).map(<[String]>::to_vec).or_else(|| self.features[axis].clone())
        });
        let labelled = |factor, rows, cols| Labelled {
            matrix: Matrix::Dense(factor),
            labels: Labels { rows, cols },
        };
        [labelled(w, rows, names.clone()), labelled(h, names, cols)]
    }
}
