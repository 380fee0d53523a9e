//! Turns a job's stored matrices into the inputs of a fit, and puts labels on the fitted factors.

use super::axes::{Axes, along, components_in_order};
use super::plan::Plan;
use crate::factorize::Role;
use crate::factorize::{Given, Observations, Pair, Reliability, components_of, other};
use crate::formats::component_name;
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::prepare::{Scaling, Statistics};
use crate::store::{Store, StoreError};

/// V and its weights as the fit sees them, with the rows and columns that were kept.
pub struct Data {
    pub observations: Observations,
    pub axes: Axes,
}

/// The matrices from which [`Data`] is made, as they were uploaded.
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
        plan: &Plan,
        fixed: Option<(Side, Labels)>,
    ) -> Result<Self, StoreError> {
        let id = &plan.inputs.matrix_id;
        let v = if plan.stream { store.stream(id).await } else { store.load(id).await }?;
        let (mut weights, mut statistics) = (None, None);
        if let Some((role, id)) = plan.inputs.reliability() {
            weights = Some((role, store.load(id).await?));
        }
        if !plan.preparation.is_none() {
            let (inputs, role) = (store.inputs(job_id).await?, Role::Statistics.to_string());
            let gone = || StoreError::MatrixGone(format!("{job_id}/{role}"));
            let (_, info) = inputs.iter().find(|(found, _)| *found == role).ok_or_else(gone)?;
            statistics =
                Some(Statistics::from_matrix(store.load(&info.id).await?).ok_or_else(gone)?);
        }
        Ok(Self { v, weights, fixed, statistics })
    }

    /// Works out which rows and columns are fitted and, if V is prepared, how they are scaled.
    pub(super) fn axes(&self, plan: &Plan) -> (Axes, Option<Scaling>) {
        let table = plan.table(&self.v.matrix);
        let scaling = self.statistics.as_ref().map(|statistics| {
            Scaling::new(statistics, &table, along(&self.v.labels, table.features))
                .expect("the job was checked")
        });
        let chosen =
            scaling.as_ref().map(|scaling| (table.features, &scaling.kept[..], table.shape().0));
        let fixed = self.fixed.as_ref().map(|(side, labels)| (*side, labels));
        (Axes::new(&self.v.labels, chosen, fixed), scaling)
    }

    /// Returns the matrix that is fitted, its weights or uncertainties, and its axes.
    pub(super) fn prepared(self, plan: &Plan) -> (Matrix, Option<Reliability>, Axes) {
        let (axes, scaling) = self.axes(plan);
        let mut v = axes.select_kept(self.v).matrix;
        let mut reliability = self.weights.map(|(role, weights)| axes.reliability(role, weights));
        let uploaded = |row, col| (axes.uploaded(Side::W, row), axes.uploaded(Side::H, col));
        match scaling {
            Some(scaling) if plan.preparation.weighs() => {
                let weights = scaling.weights(v.shape(), plan.fit.loss().degree(), uploaded);
                reliability = Some(Reliability::Weights(weights));
            }
            Some(scaling) => v = scaling.apply(v, uploaded),
            None => {}
        }
        (v, reliability, axes)
    }

    pub fn data(self, plan: &Plan) -> Data {
        let (v, reliability, axes) = self.prepared(plan);
        Data { observations: plan.observations(v, reliability), axes }
    }
}

/// The starts, fixed factors and masks that the user has supplied, aligned with V.
pub struct Factors {
    pub given: Given,
    /// The names of the first components, taken from a fixed factor or a mask.
    names: Option<Vec<String>>,
    /// The feature labels of a fixed factor, which are used if V has none.
    features: Pair<Option<Vec<String>>>,
}

impl Factors {
    /// `inputs` are in the order of [`super::InputIds::factors`].
    pub fn new(inputs: Vec<(Role, Labelled)>, axes: &Axes, plan: &Plan) -> Self {
        let (mut given, mut names, mut features) =
            (Given::default(), None::<Vec<String>>, Pair::default());
        for (role, input) in inputs {
            let (side, mut input) =
                (role.side().expect("it is a factor"), axes.aligned(role, input));
            if role.is_fixed() || role.is_mask() {
                let order = components_in_order(
                    names.as_deref(),
                    along(&input.labels, other(side)),
                    plan.study.given_rank(),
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
            } else if role.is_fixed() && !plan.is_whole(components_of(side, &factor)) {
                given.pins.known = Some((side, factor));
            } else {
                given.fixed = given.fixed.or(role.is_fixed().then_some(side));
                *if side == Side::W { &mut given.w } else { &mut given.h } = Some(factor);
            }
        }
        Self { given, names, features }
    }

    /// Labels the fitted W and H with V's labels and the components' names. If only the first
    /// components have names, the others get default ones that do not clash with those.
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
