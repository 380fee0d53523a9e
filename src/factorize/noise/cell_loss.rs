//! The loss of a single cell.

use crate::factorize::spec::{Loss, Settings};

#[derive(Clone, Copy)]
pub struct CellLoss {
    pub kind: Loss,
    /// The negative binomial's dispersion.
    pub alpha: f64,
    beta: f64,
    /// The least that a divergence takes a fitted value for.
    floor: f64,
}

impl CellLoss {
    /// `largest` is V's largest entry.
    pub fn new(settings: &Settings, alpha: f64, largest: f64) -> Self {
        Self {
            kind: settings.loss,
            alpha,
            beta: settings.degree(),
            floor: settings.floor() * largest,
        }
    }

    /// Half the deviance of the value `v` from the fit `y`.
    #[inline]
    pub fn of(self, v: f64, y: f64) -> f64 {
        let (alpha, beta, above_zero) = (self.alpha, self.beta, y.max(self.floor));
        let loss = match self.kind {
            Loss::Frobenius => 0.5 * (v - y) * (v - y),
            Loss::Kl if v == 0.0 => y,
            Loss::NegativeBinomial if v == 0.0 => (alpha * y).ln_1p() / alpha,
            Loss::Kl => v * (v / above_zero).ln() - v + y,
            Loss::NegativeBinomial => {
                v * (v / above_zero).ln()
                    + (v + alpha.recip()) * (alpha * (y - v) / (1.0 + alpha * v)).ln_1p()
            }
            Loss::ItakuraSaito => v / above_zero - (v / above_zero).ln() - 1.0,
            Loss::Beta => {
                let of_fit = ((beta - 1.0) * above_zero - beta * v) * above_zero.powf(beta - 1.0);
                (v.powf(beta) + of_fit) / (beta * (beta - 1.0))
            }
        };
        loss.max(0.0)
    }

    /// The variance that the loss assumes at this mean, up to a constant.
    pub fn variance(self, mean: f64) -> f64 {
        let mean = mean.max(self.floor);
        match self.kind {
            Loss::Frobenius => 1.0,
            Loss::Kl | Loss::NegativeBinomial => mean * (1.0 + self.alpha * mean),
            Loss::ItakuraSaito => mean * mean,
            Loss::Beta => mean.powf(2.0 - self.beta),
        }
    }

    /// What a cell's loss is measured against.
    pub fn size(self, v: f64) -> f64 {
        v * v / self.variance(v)
    }
}
