//! V on the card.

use std::sync::Arc;

use super::algorithm::Algorithm;
use super::arguments::{Convert, Erase, Expand, Lines};
use super::card::{Card, Launcher};
use super::footprint::{SPARSE_SPAN, dense_span, is_better_dense};
use crate::factorize::loss::Loss;
use crate::factorize::objective::{Observations, Pair, SIDES};
use crate::gpu::{Address, Buffer, GpuError, Result};
use crate::kernels::{Side, transposed};
use crate::matrix::{Matrix, Sparse, Values};

/// The smallest weight, as a share of the largest, whose products safely stay within the range of
/// `f32`.
const LEAST_F32_WEIGHT: f64 = 1e-10;

/// A job's V and its weights on the card. They are uploaded once and serve all its runs.
pub struct Resident {
    pub(super) v: Arc<DeviceMatrix>,
    pub(super) weights: Option<Arc<DeviceMatrix>>,
    /// The weight that a one on the card stands for.
    pub(super) weight_unit: f64,
    pub(super) weights_suit_f32: bool,
}

impl Resident {
    /// Uploads the `data`. With `expands`, a sparse V that has enough nonzeros also gets a dense
    /// copy.
    pub fn upload(card: &Card, data: &Observations, loss: Loss, expands: bool) -> Result<Self> {
        let (launcher, is_multiplicative) =
            (&mut card.launcher(1)?, Algorithm::for_loss(loss) == Some(Algorithm::Multiplicative));
        let weights = match &data.weights {
            None => None,
            Some(weights) if is_multiplicative && !weights.matrix.is_sparse() => Some(weights),
            Some(_) => return Err(GpuError("it does not take these weights".into())),
        };
        let mut v = DeviceMatrix::upload(launcher, &data.v, data.largest(), is_multiplicative)?;
        if expands && is_better_dense(v.density, usize::MAX) {
            v.expand(launcher)?;
        }
        let suits_f32 = |(_, _, weight): (_, _, f64)| weight == 0.0 || weight >= LEAST_F32_WEIGHT;
        Ok(Self {
            v: Arc::new(v),
            weights: weights
                .map(|weights| {
                    DeviceMatrix::upload(launcher, &weights.matrix, 1.0, is_multiplicative)
                })
                .transpose()?
                .map(Arc::new),
            weight_unit: weights.map_or(1.0, |weights| weights.unit),
            weights_suit_f32: weights.is_none_or(|weights| weights.matrix.entries().all(suits_f32)),
        })
    }
}

pub struct DeviceMatrix {
    pub shape: (usize, usize),
    /// The value that a one on the card stands for. It is a power of two, so that scaling rounds
    /// nothing.
    pub unit: f64,
    density: f64,
    /// The values in row-major order.
    by_rows: Numbers,
    /// The values in column-major order. A sparse matrix always has them, and a dense one may.
    by_cols: Option<Numbers>,
    sparse: Option<Arc<Pair<Structure>>>,
    /// A dense copy of a sparse matrix, in `f32`.
    expanded: Option<Buffer>,
}

/// A matrix's values in `f32`, and also in `f64` if that is how the CPU holds them.
struct Numbers {
    narrow: Buffer,
    wide: Option<Buffer>,
}

/// The positions of a sparse matrix's entries, by the lines of one side. `Lines` in
/// `kernels/common.cu` explains the fields.
struct Structure {
    places: Buffer,
    starts: Buffer,
    owners: Buffer,
    firsts: Buffer,
    segments: usize,
}

impl DeviceMatrix {
    /// Uploads a matrix whose largest magnitude is `largest`. With `by_both`, a dense one is also
    /// kept in column-major order.
    pub fn upload(
        launcher: &mut Launcher,
        matrix: &Matrix,
        largest: f64,
        by_both: bool,
    ) -> Result<Self> {
        let (shape, unit) = (matrix.shape(), 2_f64.powi(largest.log2().ceil() as i32));
        let by_rows = Numbers::upload(launcher, matrix.values(), unit)?;
        let (by_cols, sparse) = match matrix {
            Matrix::Sparse(rows) => {
                let Matrix::Sparse(cols) = transposed(matrix) else {
                    unreachable!("it stays sparse")
                };
                let [w, h] = [rows, &cols].map(|lines| Structure::upload(launcher, lines));
                let structure = Arc::new(Pair { w: w?, h: h? });
                (Some(Numbers::upload(launcher, &cols.values, unit)?), Some(structure))
            }
            _ => (by_both.then(|| by_rows.transposed(launcher, shape.0)).transpose()?, None),
        };
        let density = matrix.count() as f64 / shape.0 as f64 / shape.1 as f64;
        Ok(Self { shape, unit, density, by_rows, by_cols, sparse, expanded: None })
    }

    fn expand(&mut self, launcher: &mut Launcher) -> Result<()> {
        if self.is_sparse() {
            let (from, bytes) = (self.lines(Side::W), 4 * self.shape.0 * self.shape.1);
            let to = self.expanded.insert(Buffer::zeros(&launcher.gpu, bytes)?).at;
            launcher.launch(from.segments, [Expand { from, to }])?;
        }
        Ok(())
    }

    /// Makes a copy on the card, with zeros in the cells that the sparse matrix `held` lists.
    pub fn without(&self, launcher: &mut Launcher, held: &Self) -> Result<Self> {
        let mut rest = Self {
            by_rows: self.by_rows.copy()?,
            by_cols: self.by_cols.as_ref().map(Numbers::copy).transpose()?,
            sparse: self.sparse.clone(),
            expanded: None,
            ..*self
        };
        for side in SIDES {
            let (from, cells) = (rest.lines(side), held.lines(side));
            launcher.launch(cells.segments, [Erase { from, cells }])?;
        }
        if self.as_dense(launcher.padded).is_some() {
            rest.expand(launcher)?;
        }
        Ok(rest)
    }

    pub fn is_sparse(&self) -> bool {
        self.sparse.is_some()
    }

    /// The address of all the cells, in `f32` and in row-major order, if a product of this width
    /// should treat the matrix as dense.
    pub fn as_dense(&self, width: usize) -> Option<Address> {
        match self.is_sparse() {
            true => {
                Some(self.expanded.as_ref().filter(|_| is_better_dense(self.density, width))?.at)
            }
            false => Some(self.by_rows.narrow.at),
        }
    }

    /// Describes the matrix to the kernels, by its rows for W's side and by its columns for H's.
    pub fn lines(&self, side: Side) -> Lines {
        let (lines, length) = side.first(self.shape);
        let by_cols = self.by_cols.as_ref().unwrap_or(&self.by_rows);
        if let Some(structure) = &self.sparse {
            let Structure { places, starts, owners, firsts, segments } = &structure[side];
            let [places, starts, owners, firsts] = [places, starts, owners, firsts].map(|x| x.at);
            let numbers = side.of((&self.by_rows, by_cols)).as_lines();
            return Lines {
                places,
                starts,
                owners,
                firsts,
                lines,
                segments: *segments,
                length,
                ..numbers
            };
        }
        // Neighbouring threads take neighbouring lines. Their reads coalesce if the cells of those
        // lines are adjacent in memory, so prefer the copy in which they are.
        let (numbers, line_stride, place_stride) = match side {
            Side::W if self.by_cols.is_none() => (&self.by_rows, length, 1),
            _ => (side.of((by_cols, &self.by_rows)), 1, lines),
        };
        let span = dense_span(lines, length);
        let segments = lines * length.div_ceil(span);
        Lines { lines, segments, length, span, line_stride, place_stride, ..numbers.as_lines() }
    }
}

impl Numbers {
    fn upload(launcher: &mut Launcher, values: &Values, unit: f64) -> Result<Self> {
        let gpu = &launcher.gpu;
        let numbers = match values {
            Values::F32(values) => Self { narrow: Buffer::of(gpu, values)?, wide: None },
            Values::F64(values) => Self {
                narrow: Buffer::new(gpu, 4 * values.len())?,
                wide: Some(Buffer::of(gpu, values)?),
            },
        };
        numbers.convert(launcher, &numbers, 0, unit.recip())?;
        Ok(numbers)
    }

    fn transposed(&self, launcher: &mut Launcher, rows: usize) -> Result<Self> {
        let to = self.map(|buffer| Buffer::new(&launcher.gpu, buffer.bytes))?;
        self.convert(launcher, &to, rows, 1.0)?;
        Ok(to)
    }

    fn convert(&self, launcher: &mut Launcher, to: &Self, rows: usize, scale: f64) -> Result<()> {
        let (Lines { narrow, wide, .. }, cells) = (to.as_lines(), self.narrow.bytes / 4);
        launcher
            .launch(cells, [Convert { from: self.as_lines(), narrow, wide, cells, rows, scale }])
    }

    fn copy(&self) -> Result<Self> {
        self.map(Buffer::copy)
    }

    fn map(&self, make: impl Fn(&Buffer) -> Result<Buffer>) -> Result<Self> {
        Ok(Self { narrow: make(&self.narrow)?, wide: self.wide.as_ref().map(make).transpose()? })
    }

    fn as_lines(&self) -> Lines {
        let wide = self.wide.as_ref().map_or(0, |wide| wide.at);
        Lines { narrow: self.narrow.at, wide, ..Lines::default() }
    }
}

impl Structure {
    fn upload(Launcher { gpu, .. }: &Launcher, matrix: &Sparse) -> Result<Self> {
        let (mut starts, mut owners, mut firsts) = (Vec::new(), Vec::new(), vec![0]);
        for line in 0..matrix.rows() {
            starts.extend(matrix.span(line).step_by(SPARSE_SPAN));
            owners.resize(starts.len(), line as u32);
            firsts.push(starts.len());
        }
        starts.push(matrix.indices.len());
        Ok(Self {
            places: Buffer::of(gpu, &matrix.indices)?,
            starts: Buffer::of(gpu, &starts)?,
            owners: Buffer::of(gpu, &owners)?,
            firsts: Buffer::of(gpu, &firsts)?,
            segments: owners.len(),
        })
    }
}
