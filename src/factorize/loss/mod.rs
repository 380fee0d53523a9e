//! The losses, a file each. A loss's file says everything that the rest of the program needs to
//! know about it: its value, its derivatives and the data that it allows. Other code asks for
//! those, and does not test which loss it has.

mod beta;
mod definition;
mod derivatives;
mod frobenius;
mod itakura_saito;
mod kl;
mod negative_binomial;
#[cfg(test)]
pub mod tests;

use std::ops::Deref;

pub use definition::{
    Constants, Data, Definition, Dispersion, LossParameters, Properties, ZeroCells,
};
pub use derivatives::{Derivatives, NewtonCell, NewtonTerm, ProductSums};
use serde::{Deserialize, Serialize};

use crate::choice::choice;

/// Declares [`Loss`] and [`LossFunction`] from one list. Each file defines a struct with the name
/// of its variant.
macro_rules! losses {
    ($($(#[$about:meta])* $file:ident::$name:ident,)*) => {
        choice! {
            /// The measure of the distance between V and its fit, which the fit minimises.
            #[derive(Default)]
            #[non_exhaustive]
            pub enum Loss { $($(#[$about])* $name,)* }
        }

        /// A loss together with the values of its parameters. It dereferences to its
        /// [`Definition`].
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        pub enum LossFunction { $($name($file::$name),)* }

        impl Loss {
            pub(crate) fn properties(self) -> Properties {
                match self { $(Self::$name => $file::PROPERTIES,)* }
            }

            /// The loss keeps those of the `parameters` that it has, and ignores the others.
            pub(crate) fn with(self, parameters: LossParameters) -> LossFunction {
                match self { $(Self::$name => LossFunction::$name($file::$name::new(parameters)),)* }
            }
        }

        impl LossFunction {
            pub fn name(&self) -> Loss {
                match self { $(Self::$name(_) => Loss::$name,)* }
            }

            /// [`Definition::value`] without a virtual call, since loops over all cells use it.
            #[inline]
            pub fn value(&self, v: f64, y: f64, floor: f64) -> f64 {
                match self { $(Self::$name(loss) => loss.value(v, y, floor),)* }
            }
        }

        impl Deref for LossFunction {
            type Target = dyn Definition;

            #[inline]
            fn deref(&self) -> &Self::Target {
                match self { $(Self::$name(loss) => loss,)* }
            }
        }
    };
}

losses! {
    /// Half the sum of the squared residuals.
    #[default]
    frobenius::Frobenius,
    /// The generalised Kullback-Leibler divergence, for Poisson counts.
    kl::Kl,
    /// The Itakura-Saito divergence, for power spectra.
    itakura_saito::ItakuraSaito,
    /// Half the deviance of the negative binomial, for counts that vary more than Poisson's.
    negative_binomial::NegativeBinomial,
    /// Any other β-divergence. The parameter `beta` implies it.
    beta::Beta,
}

impl Loss {
    /// Least squares has its own solvers. Every other loss is called a divergence, and is fitted by
    /// multiplicative updates.
    pub(crate) fn is_least_squares(self) -> bool {
        self.with(LossParameters::default()).is_least_squares()
    }

    pub(crate) fn has_beta(self) -> bool {
        self.with(LossParameters::default()).parameters().beta.is_some()
    }

    pub(crate) fn has_dispersion(self) -> bool {
        self.with(LossParameters::default()).dispersion().is_some()
    }
}

impl LossFunction {
    pub fn properties(&self) -> Properties {
        self.name().properties()
    }

    pub fn is_least_squares(&self) -> bool {
        self.derivatives().is_none()
    }

    /// `None` for a loss that has no dispersion.
    pub fn dispersion(&self) -> Option<Dispersion> {
        self.parameters().dispersion
    }

    /// The dispersion α. It is zero for a loss that has none, and while it is still to be
    /// estimated.
    pub fn alpha(&self) -> f64 {
        self.dispersion().map_or(0.0, Dispersion::or_zero)
    }

    /// Returns the loss with its dispersion fixed at `alpha`. A loss that has no dispersion stays
    /// as it is.
    pub fn with_alpha(&self, alpha: f64) -> Self {
        let dispersion = Some(Dispersion::Given(alpha));
        self.name().with(LossParameters { dispersion, ..self.parameters() })
    }

    /// The same loss for V divided by `unit`. A dispersion has the units of 1/V.
    pub fn in_units_of(&self, unit: f64) -> Self {
        // A smaller α makes no difference to the loss, and `f32` would lose it.
        self.with_alpha((self.alpha() * unit).max(1e-15))
    }

    /// The nearest of 0, 1 and 2 to the degree, for rules of thumb.
    pub fn whole_degree(&self) -> usize {
        self.degree().round().clamp(0.0, 2.0) as usize
    }

    /// A divergence treats a smaller fitted value as this one, in units in which V's largest entry
    /// is 1. Power spectra span many more decades than counts, so losses of a low degree get a
    /// floor as low as it can be without the square of a gradient overflowing.
    pub fn floor(&self) -> f64 {
        if self.degree() < 1.0 { 10_f64.powf(-120.0 / (2.0 - self.degree())) } else { 1e-16 }
    }
}
