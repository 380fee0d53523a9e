//! Products with a dense matrix of zeros and ones, by the method of the Four Russians.
//!
//! Four cells of the mask select one of the sixteen possible sums of four columns of A. With those
//! sums in a table, one addition does the work of four multiply-adds. The table is worth building
//! if A is tall, as it is in a weighted fit, where A has a row for each pair of components.

use pulp::{Simd, WithSimd};

use super::splits::in_splits;
use crate::kernels::cores::{parallel, parallel_vec, part, tasks_for};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::side::Side;
use crate::kernels::simd::dispatch;
use crate::kernels::transpose::transpose;
use crate::kernels::vector::{LANES, Vector, registers_per_vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Dense, with_values};

/// The number of cells that select one sum.
const CELLS: usize = 4;
/// The number of such groups of cells for one panel of A.
const GROUPS: usize = LANES / CELLS;
/// Places in the table are counted in sixteenths of a vector. That unit is small enough for a load
/// instruction to do the multiplication by it for free.
const STEPS: u16 = 16;
/// The number of panels of the result that share a table. It must be enough to repay building the
/// table.
const STRIP: usize = 32;
/// The size of a task, in the multiply-adds that an ordinary product would need for it.
const TASK: usize = 3_000_000;

/// Below this height of A, or this width of the result, the tables cost as much as they save.
pub(super) const LEAST_HEIGHT: usize = 24;
pub(super) const LEAST_WIDTH: usize = 96;

/// The mask, encoded for one side's product. For each panel of A and each column of the result, it
/// holds the places of the sums that the mask selects from that panel's table.
pub(super) struct Mask {
    places: Vec<[u16; GROUPS]>,
    width: usize,
}

impl Mask {
    pub fn new(ones: &Dense, side: Side) -> Self {
        let (width, depth) = side.first((ones.rows, ones.cols));
        let (across, down) = side.first((ones.cols, 1));
        let places = with_values!(&ones.values, values => parallel_vec(depth.div_ceil(LANES) * width, |at| {
            let (first, line) = (at / width * LANES, at % width);
            let mut places = std::array::from_fn(|group| (group << CELLS) as u16 * STEPS);
            for cell in 0..LANES.min(depth - first) {
                let is_one = values[line * across + (first + cell) * down] > 0.0;
                places[cell / CELLS] += (u16::from(is_one) << (cell % CELLS)) * STEPS;
            }
            places
        }));
        Self { places, width }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.places[..])
    }

    pub fn product<T: Real>(&self, a: &WideMatrix<T>, out: &mut WideMatrix<T>) {
        let (height, panels, layers) = (a.rows(), out.panel_count(), a.panel_count());
        let (strips, slabs) = (panels.div_ceil(STRIP), height.div_ceil(LANES));
        let cost = height * a.cols() * self.width;
        let splits = (tasks_for(cost, TASK) / (strips * slabs)).min(layers / 16).max(1);
        in_splits(out, splits, |copies| {
            parallel(splits * strips * slabs, cost, &|task| {
                let (split, strip) =
                    (task / slabs / strips, part(panels, strips, task / slabs % strips));
                let rows = task % slabs * LANES..height.min((task % slabs + 1) * LANES);
                let lines = strip.start * LANES..self.width.min(strip.end * LANES);
                // These buffers are transposed: each vector holds the task's rows of one column.
                let (mut columns, mut table) =
                    (Scratch::<Vector<T>>::new(LANES), Scratch::new(GROUPS << CELLS));
                let mut sums = Scratch::new(strip.len() * LANES);
                columns.fill(Vector::zero());
                sums.fill(Vector::zero());
                for layer in part(layers, splits, split) {
                    let from = bytemuck::cast_slice::<_, T>(&a.panel(layer)[rows.clone()]);
                    transpose(
                        (from, LANES),
                        (bytemuck::cast_slice_mut(&mut columns), LANES),
                        rows.len(),
                        LANES,
                    );
                    let places = &self.places[layer * self.width..][lines.clone()];
                    let table = table.first_chunk_mut().expect("a whole table");
                    dispatch(Select { columns: &columns, table, places, sums: &mut sums });
                }
                for (panel, sums) in strip.zip(sums.chunks(LANES)) {
                    // SAFETY: each task has its own rows of its own panels of its own split.
                    let out = unsafe {
                        copies
                            .vectors(split, panel * height + rows.start..panel * height + rows.end)
                    };
                    let from = bytemuck::cast_slice::<_, T>(sums);
                    transpose(
                        (from, LANES),
                        (bytemuck::cast_slice_mut(out), LANES),
                        LANES,
                        rows.len(),
                    );
                }
            });
        });
    }
}

/// Builds the table for one panel of A, and adds the selected sums to each column of the result.
struct Select<'a, T> {
    columns: &'a [Vector<T>],
    table: &'a mut [Vector<T>; GROUPS << CELLS],
    places: &'a [[u16; GROUPS]],
    sums: &'a mut [Vector<T>],
}

impl<T: Real> WithSimd for Select<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { columns, table, places, sums } = self;
        for (columns, table) in columns.chunks(CELLS).zip(table.as_chunks_mut::<{ 1 << CELLS }>().0)
        {
            table[0] = Vector::zero();
            for subset in 1..table.len() {
                table[subset] =
                    table[subset & (subset - 1)] + columns[subset.trailing_zeros() as usize];
            }
        }
        let (table, step) = (table.as_ptr(), size_of::<Vector<T>>() / usize::from(STEPS));
        for (sum, places) in sums.iter_mut().zip(places) {
            let mut totals = *sum;
            for place in places {
                // SAFETY: the pointer comes from a reference. The read is volatile because the
                // compiler would otherwise load all the places into one register, and spend the
                // loop on extracting them.
                let place = unsafe { std::ptr::read_volatile(place) };
                // SAFETY: `Mask::new` makes only places at which a vector of the table begins.
                // Bounds checks would take a third of this loop's time.
                let terms = unsafe { &*table.byte_add(usize::from(place) * step) }.registers::<S>();
                for register in 0..registers_per_vector::<T, S>() {
                    let total = &mut totals.registers_mut::<S>()[register];
                    *total = T::plus(simd, *total, terms[register]);
                }
            }
            *sum = totals;
        }
    }
}
