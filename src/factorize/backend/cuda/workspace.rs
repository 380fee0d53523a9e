//! The working memory that a batch's steps share, and the kernel launches that both losses need.
//! Each launch serves all the runs of a group.

use super::arguments::{AddRows, AddSegments, Gather, Gram, Lines, MOMENTS, Moments, Place, TALLY};
use super::card::Launcher;
use super::footprint::factor_span;
use super::matrix::DeviceMatrix;
use super::run::{self, Run};
use super::view::View;
use crate::factorize::objective::other;
use crate::gpu::{Address, Buffer, Gemm, Result};
use crate::kernels::{Real, Side};

pub struct Workspace {
    pub launcher: Launcher,
    /// The number of runs that a dense product has room for.
    pub slots: usize,
    /// The runs' factors side by side, as the input of a product with V.
    input: Buffer,
    /// The result of that product.
    output: Buffer,
    /// A partial product for each segment of V.
    partial: Buffer,
    /// The sums that single threads have computed.
    tallies: Buffer,
    /// Those sums after the first of the two rounds that add them up.
    halfway: Buffer,
    /// The finished sums, which wait here until they are fetched.
    sums: Buffer,
    /// The number of bytes of `sums` that have been filled since the last fetch.
    sums_in_use: usize,
    terms: Buffer,
    qs: Buffer,
}

/// Where each run of a group has its part of a buffer.
#[derive(Clone, Copy)]
pub struct Parts {
    first: Address,
    bytes: usize,
}

impl Parts {
    fn of_buffer(buffer: &mut Buffer, runs: usize, bytes: usize) -> Result<Self> {
        Ok(Self { first: buffer.grow_to(runs * bytes)?, bytes })
    }

    pub fn of(self, run: usize) -> Address {
        self.first + (run * self.bytes) as Address
    }
}

/// A copy on the CPU of the sums that were computed since the fetch before.
pub struct Fetched {
    first: Address,
    numbers: Vec<f64>,
}

impl Fetched {
    pub fn of(&self, sums: Parts, run: usize) -> &[f64] {
        &self.numbers[(sums.of(run) - self.first) as usize / 8..][..sums.bytes / 8]
    }

    /// Stores the sums from [`Workspace::moments`] in each run.
    pub fn note_moments(&self, sums: Parts, runs: &mut [Run], side: Side) {
        for (at, run) in runs.iter_mut().enumerate() {
            let all = self.of(sums, at);
            let row = |row: usize| &all[row * all.len() / MOMENTS..][..run.rank];
            run.found.moments[side] = run::Moments {
                totals: row(0).to_vec(),
                norms: row(1)
                    .iter()
                    .zip(row(2))
                    .map(|(&sum, squares)| [sum, squares.sqrt()])
                    .collect(),
                nonzeros: row(3).iter().sum(),
                shrinkage: 0.5 * row(4).iter().sum::<f64>(),
            };
        }
    }
}

/// The addresses that one run uses in a gather.
#[derive(Clone, Copy)]
pub struct Operands {
    pub other: Address,
    pub counts: Address,
    pub to: Address,
}

impl Workspace {
    pub fn new(launcher: Launcher, slots: usize) -> Result<Self> {
        let (gpu, r) = (&launcher.gpu, launcher.padded);
        let empty = || Buffer::new(gpu, 0);
        Ok(Self {
            input: empty()?,
            output: empty()?,
            partial: empty()?,
            tallies: empty()?,
            halfway: empty()?,
            sums: Buffer::new(gpu, 8 * slots * 2 * (r * r + MOMENTS * r + 2 * TALLY))?,
            sums_in_use: 0,
            terms: empty()?,
            qs: empty()?,
            launcher,
            slots,
        })
    }

    /// Makes room for each run's tallies: `rows` of `width` numbers, which [`Self::add_up`] will
    /// read.
    pub fn tallies(&mut self, runs: usize, rows: usize, width: usize) -> Result<Parts> {
        Parts::of_buffer(&mut self.tallies, runs, 8 * rows * width)
    }

    /// Makes room, for each run, for a row of `width` numbers for each segment of `v`.
    pub fn partial(&mut self, runs: usize, v: Lines, width: usize) -> Result<Parts> {
        Parts::of_buffer(&mut self.partial, runs, v.segments * width * self.launcher.real)
    }

    /// Makes room for `count` matrices Q for each run.
    pub fn qs(&mut self, runs: usize, count: usize) -> Result<Parts> {
        let Launcher { padded, real, .. } = self.launcher;
        Parts::of_buffer(&mut self.qs, runs, count * padded * padded * real)
    }

    /// Adds up each run's rows of `width` tallies. Returns where the sums are, for reading them
    /// from the next [fetch](Self::fetch).
    pub fn add_up(&mut self, runs: usize, tallies: Parts, width: usize) -> Result<Parts> {
        let rows = tallies.bytes / (8 * width);
        let span = rows.isqrt() + 1;
        let parts = rows.div_ceil(span);
        let halfway = Parts::of_buffer(&mut self.halfway, runs, 8 * parts * width)?;
        let sums = Parts { first: self.sums.at + self.sums_in_use as Address, bytes: 8 * width };
        self.sums_in_use += runs * sums.bytes;
        assert!(self.sums_in_use <= self.sums.bytes);
        for (from, to, rows, span) in
            [(tallies, halfway, rows, span), (halfway, sums, parts, parts)]
        {
            let task = |run| AddRows { from: from.of(run), to: to.of(run), rows, width, span };
            self.launcher.launch(rows.div_ceil(span) * width, (0..runs).map(task))?;
        }
        Ok(sums)
    }

    /// Waits for all the kernels that have been launched, and downloads their sums.
    pub fn fetch(&mut self) -> Result<Fetched> {
        let numbers = self.sums.read(std::mem::take(&mut self.sums_in_use) / 8)?;
        Ok(Fetched { first: self.sums.at, numbers })
    }

    /// Computes the Gram matrix of each run's extrapolated factor.
    pub fn gram(&mut self, runs: &[Run], side: Side) -> Result<Parts> {
        let (lines, r) = (runs[0].view.lines(side), self.launcher.padded);
        let span = factor_span(lines);
        let partial = self.tallies(runs.len(), lines.div_ceil(span), r * r)?;
        let tasks = runs.iter().map(|run| run.factor(side)).enumerate().map(|(at, x)| Gram {
            x: x.ahead,
            counts: x.counts,
            partial: partial.of(at),
            lines,
            span,
        });
        self.launcher.launch(lines.div_ceil(span) * r * r / 16, tasks)?;
        self.add_up(runs.len(), partial, r * r)
    }

    /// Computes the moments of each run's [iterate](Run::iterate), for [`Fetched::note_moments`].
    pub fn moments(&mut self, runs: &[Run], side: Side) -> Result<Parts> {
        let (lines, r) = (runs[0].view.lines(side), self.launcher.padded);
        let span = factor_span(lines);
        let partial = self.tallies(runs.len(), lines.div_ceil(span), MOMENTS * r)?;
        let tasks = runs.iter().enumerate().map(|(at, run)| Moments {
            factor: run.factor(side),
            x: run.iterate(side).at,
            partial: partial.of(at),
            span,
            zero: 1e-6 * run.typical_entry(side),
        });
        self.launcher.launch(lines.div_ceil(span) * r, tasks)?;
        self.add_up(runs.len(), partial, MOMENTS * r)
    }

    /// Uploads three rows for each run: the penalty's linear terms, its quadratic terms and, if
    /// `with_totals`, the sums of the other factor's components.
    pub fn terms(&mut self, runs: &[Run], side: Side, with_totals: bool) -> Result<Parts> {
        let Launcher { padded, real, .. } = self.launcher;
        let mut numbers = vec![0.0; runs.len() * 3 * padded];
        for (run, rows) in runs.iter().zip(numbers.chunks_mut(3 * padded)) {
            let terms = run.terms(side);
            rows[..run.rank].copy_from_slice(&terms.linear);
            rows[padded..][..run.rank].copy_from_slice(&terms.quadratic);
            if with_totals {
                rows[2 * padded..][..run.rank]
                    .copy_from_slice(&run.found.moments[other(side)].totals);
            }
        }
        let parts = Parts::of_buffer(&mut self.terms, runs.len(), 3 * padded * real)?;
        match real == size_of::<f64>() {
            true => self.terms.send(&numbers)?,
            false => self.terms.send(&Vec::from_iter(numbers.iter().map(|&x| x as f32)))?,
        }
        Ok(parts)
    }

    /// Copies factors with this many `lines`. Each pair has the address to copy from and the
    /// address to copy to.
    pub fn copy(&mut self, lines: usize, pairs: impl Iterator<Item = [Address; 2]>) -> Result<()> {
        let stride = self.launcher.padded;
        let tasks = pairs.map(|[from, to]| Place { from, counts: 0, to, lines, stride });
        self.launcher.launch(lines * stride / 4, tasks)
    }

    /// Multiplies `v` by each run's `other` factor, whose rows have `width` numbers. It uses our
    /// own kernel and not cuBLAS.
    pub fn gather(&mut self, v: Lines, width: usize, operands: &[Operands]) -> Result<()> {
        let partial = self.partial(operands.len(), v, width)?;
        let tasks = operands.iter().enumerate().map(|(at, &Operands { other, counts, .. })| {
            Gather { v, other, counts, partial: partial.of(at), width }
        });
        // For a dense V, interleave the runs so that they find V in the cache. For a sparse V it
        // matters more that one run's factor stays there.
        self.launcher.launch_as(v.segments * width / 4, v.places == 0, tasks)?;
        self.add_segments(v, width, partial, operands.iter().map(|operands| operands.to))
    }

    /// Adds up the `partial` rows of each line's segments, into each run's address in `to`.
    pub fn add_segments(
        &mut self,
        v: Lines,
        width: usize,
        partial: Parts,
        to: impl Iterator<Item = Address>,
    ) -> Result<()> {
        let tasks =
            to.enumerate().map(|(at, to)| AddSegments { v, partial: partial.of(at), to, width });
        self.launcher.launch(v.lines * width, tasks)
    }

    /// If a product of this width should go through cuBLAS, returns the address of the dense cells
    /// to use.
    fn dense(&self, v: &DeviceMatrix, width: usize) -> Option<Address> {
        v.as_dense(width).filter(|_| self.launcher.real == size_of::<f32>())
    }

    /// Multiplies V by each run's other factor, in its extrapolated form. Returns the address of
    /// each product, and the distance between its rows.
    ///
    /// cuBLAS's rounding depends on the shape of a product, and may depend on a column's position
    /// in it. So the shape is the same however many runs take part, and a run always uses the same
    /// slot. Then no run's result depends on which other runs were in its group.
    pub fn products(&mut self, runs: &[Run], side: Side) -> Result<(Vec<Address>, usize)> {
        let (Launcher { padded, real, .. }, Run { view, order, .. }) = (&self.launcher, &runs[0]);
        // A run's first measurement is made alone, since the runs get to it at different times.
        let slots = if order.steps { self.slots } else { 1 };
        let (row, width, (lines, length)) =
            (padded * real, slots * padded, side.first(view.v.shape));
        let others = runs.iter().map(|run| run.factor(other(side)));
        let Some(dense) = self.dense(&view.v, width) else {
            let out = Parts::of_buffer(&mut self.output, runs.len(), lines * row)?;
            let operands = others.enumerate().map(|(at, x)| Operands {
                other: x.ahead,
                counts: x.counts,
                to: out.of(at),
            });
            let padded = *padded;
            self.gather(view.v.lines(side), padded, &Vec::from_iter(operands))?;
            return Ok(((0..runs.len()).map(|at| out.of(at)).collect(), padded));
        };
        let input = self.input.grow_to(length * slots * row)?;
        let output = self.output.grow_to(lines * slots * row)?;
        let offsets = runs.iter().map(|run| (run.slot % slots * row) as Address);
        let tasks = others.zip(offsets.clone()).map(|(x, offset)| Place {
            from: x.ahead,
            counts: x.counts,
            to: input + offset,
            lines: length,
            stride: width,
        });
        self.launcher.launch(length * padded / 4, tasks)?;
        self.gemm(&view.v, dense, side, width, order.allows_tf32)?;
        Ok((offsets.map(|offset| output + offset).collect(), width))
    }

    /// Multiplies the dense V at address `v` by `input` with cuBLAS, into `output`.
    fn gemm(
        &self,
        of: &DeviceMatrix,
        v: Address,
        side: Side,
        width: usize,
        allows_tf32: bool,
    ) -> Result<()> {
        let (a, out, shape, transposes) =
            (self.input.at, self.output.at, of.shape, side == Side::H);
        self.launcher.gpu.gemm(&Gemm { v, shape, transposes, a, out, width, allows_tf32 })
    }

    /// Uploads `rows`, which have `width` numbers each, multiplies V by them, and downloads the
    /// result into `product`.
    pub fn product_with<T: Real>(
        &mut self,
        view: &View,
        side: Side,
        rows: &[T],
        width: usize,
        product: &mut [T],
    ) -> Result<()> {
        self.launcher.real = size_of::<T>();
        let other = self.input.grow_to(size_of_val(rows))?;
        let to = self.output.grow_to(size_of_val(product))?;
        self.input.write(rows)?;
        match self.dense(&view.v, width) {
            Some(dense) => self.gemm(&view.v, dense, side, width, false)?,
            None => self.gather(view.v.lines(side), width, &[Operands { other, counts: 0, to }])?,
        }
        self.output.read_into(product)
    }
}
