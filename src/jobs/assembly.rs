//! From a job's stored matrices to what a fit takes, and from its factors to labelled ones.

use super::frame::{Frame, along, components_in_order};
use super::params::Params;
use super::submission::Role;
use crate::factorize::{Given, Observations, Pair, Reliability, components_of, other};
use crate::formats::component_name;
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::prepare::{Scaling, Statistics};
use crate::store::{Store, StoreError};

/// V with its weights.
pub struct Data {
    pub observations: Observations,
    pub frame: Frame,
}

/// What [`Data`] is made of.
pub struct Sources {
    pub v: Labelled,
    pub weights: Option<(Role, Labelled)>,
    /// The labels of the fixed factor.
    pub fixed: Option<(Side, Labels)>,
    pub statistics: Option<Statistics>,
}

impl Sources {
    pub async fn load(
        store: &Store,
        job_id: &str,
        params: &Params,
        fixed: Option<(Side, Labels)>,
    ) -> Result<Self, StoreError> {
        let id = &params.inputs.matrix_id;
        let v = if params.stream { store.stream(id).await } else { store.load(id).await }?;
        let (mut weights, mut statistics) = (None, None);
        if let Some((role, id)) = params.inputs.reliability() {
            weights = Some((role, store.load(id).await?));
        }
        if !params.preparation.is_none() {
            let (inputs, role) = (store.inputs(job_id).await?, Role::Statistics.to_string());
            let gone = || StoreError::MatrixGone(format!("{job_id}/{role}"));
            let (_, info) = inputs.iter().find(|(found, _)| *found == role).ok_or_else(gone)?;
            statistics =
                Some(Statistics::from_matrix(store.load(&info.id).await?).ok_or_else(gone)?);
        }
        Ok(Self { v, weights, fixed, statistics })
    }

    pub(super) fn frame(&self, params: &Params) -> (Frame, Option<Scaling>) {
        let table = params.table(&self.v.matrix);
        let scaling = self.statistics.as_ref().map(|statistics| {
            Scaling::new(statistics, &table, along(&self.v.labels, table.features))
                .expect("the job was checked")
        });
        let chosen =
            scaling.as_ref().map(|scaling| (table.features, &scaling.kept[..], table.shape().0));
        let fixed = self.fixed.as_ref().map(|(side, labels)| (*side, labels));
        (Frame::new(&self.v.labels, chosen, fixed), scaling)
    }

    /// The matrix that is fitted, and how much its cells count.
    pub(super) fn prepared(self, params: &Params) -> (Matrix, Option<Reliability>, Frame) {
        let (frame, scaling) = self.frame(params);
        let mut v = frame.cut(self.v).matrix;
        let mut reliability = self.weights.map(|(role, weights)| frame.reliability(role, weights));
        let uploaded = |row, col| (frame.uploaded(Side::W, row), frame.uploaded(Side::H, col));
        match scaling {
            Some(scaling) if params.preparation.weighs() => {
                let weights = scaling.weights(v.shape(), params.settings.loss().degree(), uploaded);
                reliability = Some(Reliability::Weights(weights));
            }
            Some(scaling) => v = scaling.apply(v, uploaded),
            None => {}
        }
        (v, reliability, frame)
    }

    pub fn data(self, params: &Params) -> Data {
        let (v, reliability, frame) = self.prepared(params);
        Data { observations: params.observations(v, reliability), frame }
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
