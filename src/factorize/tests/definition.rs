//! The objectives from their formulas, for the fits to be checked against.

use ndarray::{Axis, Zip};

use super::*;
use crate::factorize::spec::{L1, PenaltyForm};

/// A problem written out cell by cell. A weight of zero marks a cell that does not count.
pub struct Definition {
    pub v: Array2<f64>,
    pub weights: Array2<f64>,
    pub request: Request,
}

impl Definition {
    pub fn product(&self, w: &Array2<f64>, h: &Array2<f64>) -> Array2<f64> {
        w.dot(&smoothing(h.nrows(), self.request.theta)).dot(h)
    }

    pub fn sum(&self, y: &Array2<f64>, term: impl Fn(f64, f64, f64) -> f64) -> f64 {
        Zip::from(&self.v).and(y).and(&self.weights).fold(0.0, |sum, &v, &y, &weight| {
            if weight > 0.0 { sum + term(v, y, weight) } else { sum }
        })
    }

    pub fn loss(&self, w: &Array2<f64>, h: &Array2<f64>) -> f64 {
        self.sum(&self.product(w, h), |v, y, weight| {
            weight
                * match self.request.loss {
                    Loss::Frobenius => 0.5 * (v - y).powi(2),
                    Loss::Kl if v == 0.0 => y,
                    Loss::Kl => v * (v / y).ln() - v + y,
                    Loss::ItakuraSaito => v / y - (v / y).ln() - 1.0,
                    Loss::Beta => {
                        let b = self.request.loss_function().degree();
                        (v.powf(b) + (b - 1.0) * y.powf(b) - b * v * y.powf(b - 1.0)) / (b * b - b)
                    }
                    Loss::NegativeBinomial => {
                        let size = self.request.loss_function().alpha().recip();
                        let own = if v == 0.0 { 0.0 } else { v * (v / y).ln() };
                        own - (v + size) * ((v + size) / (y + size)).ln()
                    }
                }
        })
    }

    /// The penalty, as docs/reference/models.md defines it.
    pub fn penalty(&self, w: &Array2<f64>, h: &Array2<f64>) -> f64 {
        let Request { loss, l1_w, l1_h, l2_w, l2_h, .. } = self.request;
        if self.request.penalty_form == PenaltyForm::Plain {
            let penalty_of =
                |x: &Array2<f64>, l1: L1, l2| l1.strength() * x.sum() + 0.5 * l2 * norm(x).powi(2);
            return h.ncols() as f64 * penalty_of(w, l1_w, l2_w)
                + w.nrows() as f64 * penalty_of(h, l1_h, l2_h);
        }
        let moment = |p: usize| self.sum(&self.v, |v, _, weight| weight * v.powi(p as i32));
        let (mut w, mut h, mut standard) = (w.clone(), h.clone(), self.weights.clone());
        let counted = self.weights.mapv(|weight| f64::from(weight > 0.0));
        for axis in [Axis(1), Axis(0)].repeat(if loss == Loss::ItakuraSaito { 0 } else { 20 }) {
            let means = (standard.sum_axis(axis) / counted.sum_axis(axis)).insert_axis(axis);
            standard /= &means;
            let factor = if axis == Axis(1) { &mut w } else { &mut h };
            *factor *= &means.mapv(|mean| mean.powf(self.request.loss_function().degree().recip()));
        }
        let scales =
            (&self.weights / &standard).mapv(|scale| if scale.is_nan() { 0.0 } else { scale });
        let scales = scales.mapv(|scale| {
            if loss == Loss::Beta {
                scale.powf(self.request.loss_function().degree().recip())
            } else {
                scale
            }
        });
        let plain = |p: i32| (&scales * self.v.mapv(|v| v.powi(p))).sum() / counted.sum();
        let typical = match loss {
            Loss::Frobenius => plain(2).sqrt(),
            Loss::Kl | Loss::NegativeBinomial | Loss::Beta => plain(1),
            Loss::ItakuraSaito => moment(1) / moment(0),
        };
        let means =
            |x: ndarray::ArrayView1<f64>| (x.mean().unwrap(), (x.dot(&x) / x.len() as f64).sqrt());
        let component = |k| {
            let ((w1, w2), (h1, h2)) = (means(w.column(k)), means(h.row(k)));
            (l1_w.strength() * w1 * h2 + l1_h.strength() * w2 * h1) / typical
                + 0.5 * (l2_w + l2_h) * (w2 * h2 / typical).powi(2)
        };
        let size = |v: f64, _, weight| {
            weight * v.powf(self.request.loss_function().degree())
                / (1.0 + self.request.loss_function().alpha() * v)
        };
        self.sum(&self.v, size) * (0..h.nrows()).map(component).sum::<f64>()
    }

    pub fn gradient_norm(&self, w: &Array2<f64>, h: &Array2<f64>) -> f64 {
        let total = |w: &Array2<f64>, h: &Array2<f64>| self.loss(w, h) + self.penalty(w, h);
        let projected = |mut g: Array2<f64>, x: &Array2<f64>, bounded: bool| {
            g.zip_mut_with(x, |g, &x| *g = if x > 1e-14 || !bounded { *g } else { g.min(0.0) });
            norm(&g)
        };
        let for_w = projected(
            central_differences(w, |w| total(w, h)),
            w,
            self.request.model != ModelKind::Semi,
        );
        for_w.hypot(projected(central_differences(h, |h| total(w, h)), h, true))
    }
}
